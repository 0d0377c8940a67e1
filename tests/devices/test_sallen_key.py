import numpy as np

from robustlab.devices import sallen_key


def stage_by_nodal_analysis(hz, r1, r2, c1, c2):
    """The voltages of the junction, the amplifier's input and its output, for 1 V in."""
    s = 2j * np.pi * hz
    gain = 1 / (1e-5 + 1j * hz / 3e6)
    equations = [[1 / r1 + 1 / r2 + s * c1, -1 / r2, -s * c1], [-1 / r2, 1 / r2 + s * c2, 0], [0, gain, -1 - gain]]
    return np.linalg.solve(equations, [1 / r1, 0, 0])[2]


def test_the_closed_form_equals_a_nodal_analysis():
    built = np.array(list(sallen_key.TEXTBOOK.values())) * np.random.default_rng(0).lognormal(size=(5, 8))
    hz = [*sallen_key.PASSBAND_HZ, sallen_key.STOPBAND_HZ]
    nodal = [[stage_by_nodal_analysis(f, *row[:4]) * stage_by_nodal_analysis(f, *row[4:]) for f in hz] for row in built]
    values = dict(zip(sallen_key.TEXTBOOK, built.T, strict=True))
    np.testing.assert_allclose(sallen_key.gain_db(hz, **values), 20 * np.log10(np.abs(nodal)), atol=1e-8)
    assert sallen_key.gain_db(1e3, **values).shape == (5,)
