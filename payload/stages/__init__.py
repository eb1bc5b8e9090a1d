"""The stages of one pipeline step, in order: `aircraft`, `detect`, `taps`, `locate`, `mapping` and `guide`.

Each module has one stage, which keeps its own state, and the frozen record that it hands to the later ones.
Start with `Pipeline._step` in `payload/pipeline.py`, which calls them.
"""
