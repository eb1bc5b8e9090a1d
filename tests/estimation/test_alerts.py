from payload.estimation.alerts import Alert, Alerts

DARK = {"dark": Alert("Too dark", after_s=2.0, cleared_text="Light again")}


def texts(holds, seconds):
    alerts = Alerts()
    return [
        (tenths / 10, said.text)
        for tenths in range(10 * seconds)
        for said in alerts.update(tenths / 10, DARK if holds(tenths / 10) else {})
    ]


def test_a_brief_condition_is_not_reported():
    assert texts(lambda t_s: t_s % 10 < 1.5, 100) == []


def test_a_lasting_condition_is_reported_once_a_minute_and_so_is_its_end():
    times_s, words = zip(*texts(lambda t_s: t_s < 90, 100), strict=True)
    assert words == ("Too dark", "Too dark", "Light again")
    assert [round(t_s) for t_s in times_s] == [2, 62, 93]


def test_a_condition_that_holds_most_of_the_time_is_reported():
    assert [text for _, text in texts(lambda t_s: t_s % 1 < 0.75, 20)] == ["Too dark"]
