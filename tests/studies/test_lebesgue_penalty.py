import lebesgue_penalty


def test_the_term_gives_the_balls_minimiser_and_holds_the_integral(study):
    lebesgue_penalty.main(study)
    assert study.claims["same minimiser as the ball"].agree
    powers = study.claims["existence"].values
    assert powers["without"] < powers["with_term"]
