"""The parabolic model under the filters and the cycled methods of ``assim.stepwise``.

``system.py`` presents the model one step at a time, and ``method_run.py`` turns a method's estimate into a
result like that of ``assimilate``.
"""
