"""A search that was recorded under former run keys resumes."""

from dataclasses import replace

from rea_sim.simulators.run_inputs import hash_json


def test_a_search_resumes_after_its_run_keys_have_changed(bench, monkeypatch):
    bench.python()
    assert bench.load().run(6, workers=1).simulator_calls == 6
    simulator_class = type(bench.load()._problem.models.simulators[0])
    render = simulator_class.render_inputs

    def render_with_new_key(self, values):
        bundle = render(self, values)
        return replace(bundle, key=hash_json(bundle.key), legacy_keys=(bundle.key,))

    monkeypatch.setattr(simulator_class, "render_inputs", render_with_new_key)
    assert bench.load().run(6, workers=1).simulator_calls == 0
    assert bench.load().run(7, workers=1).simulator_calls == 1
