from payload.ground.task_words import figure_words, state_words


def test_an_operator_sees_no_internal_figure_or_state():
    steady = {"height_m": 12.04, "coherence": 0.997, "blind_s": 0.188, "on_vision": 1, "frames_used": 90}
    assert figure_words(steady.items()) == ["height 12.0 m", "on vision"]
    assert figure_words([("blind_s", 2.2)]) == ["ground not tracked for 2 s"]
    assert figure_words([("seen share", 0), ("failed plans", 0)]) == ["target not seen yet"]
    assert state_words("landing", "approval") == "waiting for approval"
