"""Result folders, figures and the HTML report."""
