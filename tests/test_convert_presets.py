import numpy as np
import pytest
from foreign_files import SETTINGS, assert_same_scenes, complex_normal, save_mat

from unfold import InputError, Scene, convert, planar_array, read_scenes
from unfold.cli import main
from unfold.scene.arrays import steering_vectors, wavefronts

ACROSS, UP = 4, 3
SITE = {**SETTINGS, "tx_array": (ACROSS, UP)}
TARGETS = steering_vectors(SITE["azimuth"], SITE["zenith"], (ACROSS, UP))

# Each tool's antennas in its own order, as (y, z) in half wavelengths.
POSITIONS = {
    "sionna": [(column, -row) for column in range(ACROSS) for row in range(UP)],
    "deepmimo": [(column, row) for row in range(UP) for column in range(ACROSS)],
    "quadriga": [(column, row) for column in range(ACROSS) for row in range(UP)],
}


def line_of_sight(tool):
    """[users, antennas]: the phase of the distance to far users who stand in the targets' directions."""
    azimuth, zenith = np.array(SITE["azimuth"]), np.array(SITE["zenith"])
    users = 1e7 * np.c_[np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
    antennas = np.array([(0, *position) for position in POSITIONS[tool]])
    return np.exp(-1j * np.pi * np.linalg.norm(users[:, None] - antennas, axis=-1))


def alignment(scenes):
    return np.abs((TARGETS.conj() * scenes.channels).sum(axis=-2)) / np.linalg.norm(scenes.channels, axis=-2)


@pytest.mark.parametrize(
    ("tool", "shape", "count"),
    [
        ("sionna", ("users", "antennas"), 1),
        ("sionna", (12, "users", "antennas"), 12),
        ("sionna", (3, "users", 1, 1, "antennas", 2, 12), 72),
        ("sionna", ("users", 1, 1, "antennas", 1, 5), 5),
        ("deepmimo", ("users", 1, "antennas", 1), 1),
        ("deepmimo", ("users", 1, "antennas", 12), 12),
        ("deepmimo", ("users", 1, "antennas", 5, 3), 15),
        ("deepmimo", (3, "users", 1, "antennas", 5), 15),
        ("quadriga", ("users", "antennas"), 1),
        ("quadriga", ("users", "antennas", 12, 3), 36),
    ],
)
@pytest.mark.filterwarnings("ignore:convert.*a second axis that fits")
def test_a_user_in_a_targets_direction_has_that_targets_steering_vector(tool, shape, count):
    own_lengths = [{"users": 2, "antennas": 12}.get(axis, 1) for axis in shape]
    other_lengths = [1 if isinstance(axis, str) else axis for axis in shape]
    rows = line_of_sight(tool).reshape(own_lengths) * complex_normal(*other_lengths)
    scenes = convert(rows, preset=tool, **SITE)
    assert (len(scenes), scenes.users) == (count, 2)
    np.testing.assert_allclose(alignment(scenes), 1)


@pytest.mark.parametrize(
    ("tool", "to_the_tool"),
    [
        ("sionna", lambda grid: grid[::-1]),
        ("deepmimo", lambda grid: grid[::-1, ::-1].swapaxes(0, 1)),
        ("quadriga", lambda grid: grid[::-1, ::-1]),
    ],
)
def test_a_beamformer_in_the_tools_order_has_the_same_gains_there(tool, to_the_tool):
    rows, beamformer = complex_normal(2, 12), complex_normal(12, 2, seed=1)
    channels = convert(rows, preset=tool, axes="user,antenna", **SITE).channels
    theirs = to_the_tool(beamformer.reshape(ACROSS, UP, 2)).reshape(12, 2)
    np.testing.assert_allclose(rows @ theirs, channels.conj().T @ beamformer)


@pytest.mark.parametrize("tool", POSITIONS)
@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.filterwarnings("error")
def test_a_panel_at_any_spacing_keeps_its_order_and_faces_its_targets(tool, as_text):
    positions = np.array([(0, *position) for position in POSITIONS[tool]]) * [1, 0.007, 0.012]
    positions -= positions.mean(axis=0)
    azimuth, zenith, distance = np.array(SITE["azimuth"]), np.array(SITE["zenith"]), np.array([0.2, 0.5])
    users = distance * [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
    rows = np.exp(-2j * np.pi * np.linalg.norm(users.T[:, None] - positions, axis=-1) / 0.01)
    site = SITE | {"tx_array": None, "tx_positions": "4x3@7mm,12mm" if as_text else positions}
    scenes = convert(rows, preset=tool, axes="user,antenna", wavelength="10mm", **site)
    np.testing.assert_array_equal(scenes.channels.conj().T, rows)
    np.testing.assert_allclose(scenes.tx_positions, positions, atol=1e-15)
    steering = wavefronts(scenes.tx_positions / 0.01, azimuth, zenith, distance / 0.01)[0].conj()
    np.testing.assert_allclose(abs(np.vecdot(steering, scenes.channels, axis=0)), np.sqrt(12))


@pytest.mark.parametrize("tool", ["sionna", "deepmimo"])
def test_positions_in_an_order_that_the_tool_does_not_use_get_a_warning(tool):
    site = SITE | {"tx_array": None, "tx_positions": planar_array(ACROSS, UP, 0.7)}
    with pytest.warns(UserWarning, match=f"order of planar_array, which is not that of {tool}"):
        convert(complex_normal(2, 12), preset=tool, axes="user,antenna", **site)


def test_sionnas_pair_of_parts_is_one_complex_array(tmp_path):
    rows = complex_normal(3, 1, 1, 12, 1, 5)
    expected = convert(rows, preset="sionna", **SITE)
    for axes in (None, "user,antenna,scene", "part,user,antenna,scene"):
        assert_same_scenes(convert((rows.real, rows.imag), preset="sionna", axes=axes, **SITE), expected)
    np.save(tmp_path / "cfr.npy", (rows.real, rows.imag))
    with pytest.raises(InputError, match="--axes part,user,user,user,antenna,scene,scene  for 5 scene"):
        convert(tmp_path / "cfr.npy", preset="sionna", **SITE)


def test_a_presets_conjugate_can_be_switched_off(tmp_path):
    rows = complex_normal(2, 12)
    expected = convert(rows.conj(), preset="sionna", **SITE)
    assert_same_scenes(convert(rows, preset="sionna", conjugate=False, **SITE), expected)
    np.savez(tmp_path / "rows.npz", H=rows, **SITE)
    files = [str(tmp_path / "rows.npz"), "-o", str(tmp_path / "scenes.npz")]
    assert main(["convert", *files, "--from", "sionna", "--no-conjugate"]) == 0
    assert_same_scenes(read_scenes(tmp_path / "scenes.npz"), expected)


@pytest.mark.parametrize("options", [{"preset": "sionna"}, {}, {"axes": "user,antenna,scene"}], ids=str)
def test_a_dual_polarised_panel_is_named(options):
    with pytest.raises(InputError, match=r"dual-polarised panel.*\[:12\]") as caught:
        convert(complex_normal(2, 1, 1, 24, 1, 5), **options, **SITE)
    assert "correct tx_array" not in str(caught.value)


def test_subcarriers_become_scenes_that_keep_their_batchs_targets():
    gains = np.arange(1.0, 16.0).reshape(3, 1, 1, 1, 1, 1, 5)
    azimuth = complex_normal(3, 2).real
    scenes = convert(
        gains * np.ones((4, 1, 1, 12, 1, 1), complex), preset="sionna", **{**SITE, "azimuth": azimuth}
    )
    assert scenes.channels[:, 0, 0].tolist() == list(range(1, 16))
    np.testing.assert_array_equal(scenes.azimuth, azimuth.repeat(5, axis=0))


def test_a_receiver_with_several_antennas_is_refused_with_a_flag_that_works():
    rows = complex_normal(3, 2, 12, 5)
    with pytest.raises(InputError, match=r"several antennas at a receiver.* --axes user,user,antenna,scene$"):
        convert(rows, preset="deepmimo", **SITE)
    assert convert(rows, preset="deepmimo", axes="user,user,antenna,scene", **SITE).channels.shape == (
        5,
        12,
        6,
    )


@pytest.mark.parametrize("name", ["response", "freq_coeff"])
def test_quadrigas_paths_add_up_and_its_carriers_do_not(tmp_path, name):
    rows = complex_normal(2, 12, 5, 1)
    save_mat(tmp_path / "paths.mat", {"link": {"coeff": rows}})
    save_mat(tmp_path / "carriers.mat", {name: rows})
    with pytest.warns(UserWarning, match="coeff holds paths"):
        paths = convert(tmp_path / "paths.mat", preset="quadriga", **SITE)
    carriers = convert(tmp_path / "carriers.mat", preset="quadriga", **SITE)
    assert len(carriers) == 5
    np.testing.assert_allclose(paths[:].channels, carriers.channels.sum(axis=0, keepdims=True))


@pytest.mark.parametrize(
    ("axes", "count"), [((0, 1, 2), 2), ((0, 1, 2), 5), ((1, 2, 0), 5), ((1, 2, 0), 1)], ids=str
)
def test_the_papers_workspaces_in_both_of_their_layouts(tmp_path, axes, count):
    azimuth, zenith = np.array(SITE["azimuth"]), np.array(SITE["zenith"])
    across = np.exp(1j * np.pi * np.outer(np.sin(azimuth) * np.sin(zenith), range(ACROSS)))
    up = np.exp(1j * np.pi * np.outer(np.cos(zenith), range(UP)))
    channels = np.transpose(list(map(np.kron, up, across))) * complex_normal(count, 1, 2)
    workspace = {
        "H_all": channels.transpose(axes),
        "H": channels[-1, :, :1],
        "theta": np.c_[azimuth],
        "phi": np.c_[zenith],
        "alpha": np.c_[SITE["reflection"]],
        "theta_all": np.ones((3, 1)),
        "delta_all": np.arange(60.0),
        **dict(zip(("Nth", "Ntv", "Nrh", "Nrv", "L", "K"), np.uint8([ACROSS, UP, 5, 4, 30, 1]), strict=True)),
        **{"Pt": 0.1, "noise_c": 1e-3, "noise_s": 2e-3, "delta_c": 0.5, "delta_s": 2},
    }
    save_mat(tmp_path / "data.mat", workspace)
    scenes = convert(tmp_path / "data.mat", preset="paper")
    assert len(scenes) == count
    np.testing.assert_allclose(alignment(scenes), 1)
    assert_same_scenes(scenes, Scene(channels=scenes.channels, comm_weight=0.5, sensing_weight=2, **SITE))


@pytest.mark.parametrize(
    ("source", "reference", "flags"),
    [
        ("paper_workspace.mat", "users_k12.npz", "--from paper"),
        (
            "sgpi_test_set.mat",
            "sgpi_k12.npz",
            "--map channels=H_test --map azimuth=theta_test --map zenith=phi_test "
            "--map reflection=alpha_test --fastest horizontal --set tx_array=4x4 --set rx_array=5x4 "
            "--set power=10 --set comm_noise=1 --set radar_noise=1 --set snapshots=64 --set comm_weight=0.1",
        ),
    ],
    ids=["paper", "sgpi"],
)
def test_published_files_give_the_published_scenes(shared, tmp_path, source, reference, flags):
    output = tmp_path / "scenes.npz"
    assert main(["convert", str(shared / "inputs" / source), "-o", str(output), *flags.split()]) == 0
    assert_same_scenes(read_scenes(output), read_scenes(shared / "reference" / reference))
