"""Training runs, each a few steps of a small network."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from training_runs import (
    BRIEF,
    DRAW_FIGURES,
    ROOT,
    SMALL,
    checkpoint,
    events,
    in_an_empty_folder_without_figures,  # noqa: F401
    last_state,
    train,
)
from truth import drawn

import unfold
from unfold.cli import main
from unfold.files.resources import CONFIGS, SHIPPED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.nn import Network, Trajectory, evaluate
from unfold.training import losses, teacher
from unfold.training.batches import make_batch
from unfold.training.board import Board, kinds_of_problem
from unfold.training.data import Batches, SceneData
from unfold.training.mix import Group, draw_groups
from unfold.training.scene_files import split_scenes
from unfold.training.settings import build_loss, build_network, check_settings

RELEASED = ROOT / "tests" / "releases" / "0.1"
TEACHER = teacher.Teacher(10, 1e-4, 50, 0)


def composed(*overrides):
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return OmegaConf.to_container(compose("train", list(overrides)), resolve=True)


@pytest.mark.parametrize(
    "path", sorted(CONFIGS.glob("*/*.yaml")), ids=lambda path: f"{path.parent.name}={path.stem}"
)
def test_every_config_composes(path, monkeypatch):
    monkeypatch.chdir(ROOT)
    settings = composed(f"{path.parent.name}={path.stem}", "data.scenes=1", "data.validation_scenes=1")
    check_settings(settings)
    data = SceneData(settings)
    group = data.validation[0]
    batch = make_batch(group, teacher.teach(group, TEACHER), np.arange(1), np.random.default_rng(0))
    assert build_loss(settings)(build_network(settings)(batch.problem), batch).isfinite()


@pytest.mark.parametrize("choice", ["loss=gap", "loss=imitation", "loss=objective", "model=plain"])
def test_a_short_run_lowers_the_validation_gap(choice):
    layers, steps = (6, 100) if choice == "loss=imitation" else (4, 30)  # Imitation lowers the gap only late.
    longer = [f"model.layers={layers}", f"trainer.max_steps={steps}", f"trainer.validate_every={steps}"]
    longer += [f"data.scenes={10 * steps}", "data.validation_scenes=64", "data.batch_size=16"]
    best = train(choice, *longer).training["best"]
    before, *_, after = (event.value for event in events("run").Scalars("validation/median_gap"))
    assert after < 0.8 * before
    assert best["step"] > 0


def charts(folder):
    return events(folder).Tensors("custom_scalars__config__")[0].tensor_proto


def test_a_run_leaves_its_files_and_charts(monkeypatch, capsys):
    train("model.layers=3", folder="deeper")
    assert [event.step for event in events("deeper").Scalars("validation/score")] == [0, 2, 4]
    assert unfold.solve(drawn(1), checkpoint="deeper/network.safetensors").iterations == 3
    monkeypatch.setattr(Board, "figures", DRAW_FIGURES)
    train("trainer.max_steps=0")
    assert yaml.safe_load(Path("run/config.yaml").read_text())["trainer"]["max_steps"] == 0
    tags = events("run").Tags()
    assert set(tags["images"]) == {
        "1_overview/5_lambda_by_layer",
        "2_figures/gap_after_each_layer",
        "2_figures/beam_pattern",
    }
    first, second, third, *rest = sorted(tags["scalars"])
    gap, rate, cost = (events("run").Scalars(tag)[0].value for tag in (first, second, third))
    assert 10**gap == pytest.approx(events("run").Scalars("validation/median_gap")[0].value, rel=1e-5)
    assert "sum_rate" in second and "sensing_cost" in third
    trained = capsys.readouterr().out.splitlines()[-3].split()
    assert [rate, cost] == pytest.approx([float(cell) for cell in trained[-2:]], rel=1e-4)
    assert len(rest) == 6 and {"validation/mean_gap", "validation/loss", "median_lambda/layer_02"} < set(rest)
    # TensorBoard shows a chart once only if every run defines it alike.
    assert charts("run") == charts("deeper") and b"median_lambda/.*" in charts("run").string_val[0]


def test_the_weights_file_holds_the_best_network_and_not_the_last(capsys):
    weights = train("optimizer.rate=50", "optimizer.constants_rate=50")
    assert weights.training["best"]["step"] == 0
    assert not weights.tensors["start.constants"].any()
    printed = capsys.readouterr()
    assert "holds the weights of step 0" in printed.err
    table = {line.split()[0]: line.split()[1:] for line in printed.out.splitlines()[-4:]}
    assert list(table) == ["untrained", "trained", "shipped", "teacher"]
    assert table["untrained"] == table["trained"] and float(table["shipped"][0]) < float(table["trained"][0])
    assert table["trained"][:2] == [
        f"{weights.training['best'][name]:.1e}" for name in ("median_gap", "mean_gap")
    ]


def contrary(trajectory, batch):
    """Wants a low objective, and takes a derivative itself."""
    point = trajectory.points[-1]
    (slope,) = torch.autograd.grad(point.objective.sum(), point.beams, retain_graph=True)
    return (point.objective / batch.teacher.size).mean() + 0 * slope.abs().sum()


@pytest.mark.parametrize(
    ("select_by", "step", "said"), [("null", 4, "loss"), ("median_gap", 0, "median gap")]
)
def test_a_loss_of_ones_own_picks_the_weights_unless_another_measure_is_named(capsys, select_by, step, said):
    best = train(f"loss._target_={__name__}.contrary", f"select_by={select_by}").training["best"]
    printed = capsys.readouterr()
    assert best["step"] == step and printed.out.count(f"lowest validation {said}") == 2
    assert ("weights of step 0" in printed.err) == (step == 0)


@pytest.mark.parametrize("source", ["shipped", RELEASED / "network.safetensors"], ids=["shipped", "0.1"])
def test_no_steps_give_the_first_network_and_can_be_resumed(source):
    first = read_weights(SHIPPED_WEIGHTS if source == "shipped" else source)
    tensors = train(
        "trainer.max_steps=0", f"initial_weights={source}", f"model.layers={first.layers}"
    ).tensors
    np.testing.assert_equal({name: tensors[name] for name in first.tensors}, first.tensors)
    assert train("resume=true", "trainer.max_steps=1", base=[]).tensors.keys() == tensors.keys()


def test_a_seed_decides_the_weights():
    for folder, seed in (("first", 0), ("again", 0), ("other", 1)):
        train(f"seed={seed}", folder=folder)
    assert torch.equal(last_state("first"), last_state("again"))
    assert not torch.equal(last_state("first"), last_state("other"))


def test_the_stopped_run_of_release_0_1_resumes_to_the_weights_of_its_unbroken_one():
    shutil.copytree(RELEASED / "stopped", "run")
    assert checkpoint("run")["global_step"] == 10
    resumed, unbroken = train("resume=true", base=[]), read_weights(RELEASED / "unbroken.safetensors")
    assert checkpoint("run")["global_step"] == resumed.training["best"]["step"] == 20
    assert resumed.tensors.keys() == unbroken.tensors.keys()
    for name, tensor in unbroken.tensors.items():
        # The labels are made anew, and only to the teacher's tolerance.
        np.testing.assert_allclose(resumed.tensors[name], tensor, atol=1e-4, rtol=0, err_msg=name)
    train("resume=true", base=["experiment=quick"])  # The first command holds, though defaults have changed.


def test_a_scene_file_has_the_digest_that_release_0_1_stored_and_each_new_field_changes_it():
    scenes = unfold.read_scenes(RELEASED / "scenes.npz")
    assert teacher.fingerprint(scenes) == "b718d6e172fcf119de964bde69e5715d"
    assert (
        len({teacher.fingerprint(scenes.replace(**{name: 2})) for name in ("min_sinr", "user_weights")}) == 2
    )


def test_an_old_run_is_kept_unless_asked(capsys):
    train()
    before = last_state("run")
    for overrides, message in [
        (["seed=1"], "already holds a run"),
        (["seed=1", "resume=true"], "seed: found 1"),
    ]:
        assert main(["train", *SMALL, "output_dir=run", *overrides]) == 2
        assert message in capsys.readouterr().err
    train("resume=true")
    assert torch.equal(last_state("run"), before)
    train("resume=true", "trainer.max_steps=8")
    assert checkpoint("run")["global_step"] == 8
    Path("run/last.ckpt").write_bytes(b"damaged")
    assert main(["train", "output_dir=run", "resume=true"]) == 2
    Path("run/last.ckpt").unlink()
    assert main(["train", "output_dir=run", "resume=true"]) == 2
    unfold.write_scenes("lines.npz", drawn(tx_array=(4, 1), rx_array=(4, 1)))
    assert main(["train", *BRIEF, "output_dir=run", "overwrite=true", "data.file=lines.npz"]) == 2
    assert read_weights("run/network.safetensors").training["best"]["step"] > 0
    assert train("seed=1", "overwrite=true").training["settings"]["seed"] == 1


@pytest.mark.parametrize(
    "override",
    [
        "trainer.max_step=3",
        "+optimizer.speed=3",
        "trainer.max_steps=-1",
        "trainer.accelerator=abacus",
        "trainer.accelerator=mps",
        "trainer.strategy=luck",
        "trainer.devices=0",
        "+trainer.speed=1",
        "trainer.num_nodes=2",
        "model=nothing",
        "model.layers=0",
        "model.layer._target_=no.Layer",
        "+model.layer.width=3",
        "loss._target_=math.hypot",
        "+loss.scale=-1",
        "+loss.size=1",
        "+loss.floor=low",
        "+trainer.limit_val_batches=0",
        "data.kinds.paper=null",
        "loss.needs_teacher=false",
        "seed=one",
        "select_by=luck",
        "data.estimation_nmse=-10",
        "data.estimation_nmse=noisy",
        "data.file=missing.npz",
        "data.validation_file=missing.npz",
        "data.power_limit=per_antenna",
        "data.cache=/dev/null/labels",
        "data.kinds.paper.users=[5,2]",
        "+data.kinds.paper.user=[2,5]",
        "initial_weights=shipped",
        "initial_weights=missing",
        "resume=true",
        "output_dir=/dev/null/run",
        "output_dir=",
        "seed==1",
    ],
)
def test_a_bad_setting_fails_before_the_labelling(override, capsys):
    assert main(["train", *SMALL, override]) == 2
    setting = override.lstrip("+").partition("=")[0]
    expected = {
        "model": "Could not find 'model/nothing'",
        "model.layer.width": "error: model.layer: layer option width: ",
        "data.kinds.paper": "error: data.kinds: ",
        "data.kinds.paper.users": "error: data.kinds.paper: ",
        "data.kinds.paper.user": "error: data.kinds.paper: .*user",
    }
    assert re.search(expected.get(setting, f"error: {re.escape(setting)}: "), capsys.readouterr().err)
    assert not list(Path().glob("data/labels/*")) and not list(Path().glob("runs/*"))


def test_a_mistyped_setting_is_named_and_no_plus_is_advised_for_it(capsys):
    assert main(["train", "trainer.max_step=3"]) == 2
    message = capsys.readouterr().err
    assert "trainer.max_step: no such setting" in message and "+trainer" not in message


def test_a_resume_needs_the_same_scenes_but_not_the_first_weights(capsys):
    Network(2).save("first")
    unfold.write_scenes("mine.npz", drawn(10))
    train("data.file=mine.npz", "initial_weights=first", base=BRIEF)
    Path("first").unlink()
    assert main(["train", "output_dir=run", "resume=true", "trainer.max_steps=7"]) == 0
    unfold.write_scenes("mine.npz", drawn(10, seed=1))
    assert main(["train", "output_dir=run", "resume=true", "trainer.max_steps=8"]) == 2
    assert "mine.npz has changed" in capsys.readouterr().err


def test_a_sweep_gives_each_run_a_folder_and_goes_on():
    assert main(["train", *SMALL, "--multirun", "output_dir=sweep", "seed=3"]) == 0
    assert main(["train", "--multirun", *SMALL, "output_dir=sweep", "seed=3,4", "resume=true"]) == 0
    seeds = [read_weights(f"sweep/{job}/network.safetensors").training["settings"]["seed"] for job in (0, 1)]
    assert seeds == [3, 4]


@pytest.mark.parametrize(
    "name", ["a=b, (c) [1] {2} é~ 'q' \\ $HOME::", "2026_12_21", "1e3", "true", "波" * 80]
)
def test_a_path_is_text(name):
    for folder in (Path("in"), Path("labels")):
        folder.mkdir()
    unfold.write_scenes(f"in/{name}", drawn(10))
    Network(2).save(f"{name}.w")
    paths = [f"data.file=in/{name}", f"initial_weights={name}.w", f"data.cache=labels/{name}", "resume=true"]
    train(*paths, "trainer.max_steps=1", folder=name, base=BRIEF)
    assert list(Path("labels", name).glob("*.npz")) and list(Path(name).glob("events*"))
    train(*paths, "trainer.max_steps=2", folder=name, base=BRIEF)
    assert checkpoint(name)["global_step"] == 2
    assert {path.name for path in Path().iterdir()} == {"in", "labels", name, f"{name}.w"}


@pytest.fixture
def runs(monkeypatch):
    """The settings and the folder of each run that would begin."""
    begun = []
    monkeypatch.setattr(
        "unfold.training.run.train", lambda settings, folder, _: begun.append((settings, folder))
    )
    return begun


@pytest.mark.parametrize(
    ("words", "files"),
    [
        (["data.file='a=b.npz'"], ["a=b.npz"]),
        (["data.file=a\\,b.npz"], ["a,b.npz"]),
        (["data.file=null"], [None]),
        (["++data.file=1_0"], ["1_0"]),
        (["data.file=set_${seed}.npz"], ["set_0.npz"]),
        (["data.file=~/a.npz"], ["/home/me/a.npz"]),
        (["data.file=~nobody at all.npz"], ["~nobody at all.npz"]),
        (["data.file=é=1.npz,1e3", "--multirun"], ["é=1.npz", "1e3"]),
        (["data.file=choice(a,b)", "--multirun"], ["a", "b"]),
        (["data.file=there,too", "--multirun"], ["there,too"]),
    ],
)
def test_hydras_own_quotes_variables_and_sweeps_work_on_paths(runs, monkeypatch, words, files):
    monkeypatch.setenv("HOME", "/home/me")
    Path("there,too").touch()
    assert main(["train", *words]) == 0
    assert [settings["data"]["file"] for settings, _ in runs] == files


def write_experiment(text):
    Path("my=conf/experiment").mkdir(parents=True, exist_ok=True)
    Path("my=conf/experiment/mine.yaml").write_text(f"# @package _global_\n{text}")
    return ["train", "experiment=mine", "--config-dir", "my=conf"]


def test_an_output_dir_in_a_yaml_file_counts_as_given(capsys):
    words = [*write_experiment("output_dir: here/mine"), *SMALL]
    assert main(words) == 0
    assert main(words) == 2 and "already holds a run" in capsys.readouterr().err
    shutil.copytree("here/mine", "here/newer", copy_function=shutil.copy)
    assert main([*words, "resume=true", "trainer.max_steps=5"]) == 0
    assert [checkpoint(f"here/{name}")["global_step"] for name in ("mine", "newer")] == [5, 4]
    assert main([*write_experiment("output_dir: here/mine\nseed: 1"), "resume=true"]) == 2
    assert "seed: found 1" in capsys.readouterr().err


def test_a_path_in_a_yaml_file_may_begin_at_home_but_is_no_number(runs, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert main([*write_experiment("output_dir: ~/a, b"), "--multirun"]) == 0
    assert [folder for _, folder in runs] == [tmp_path / "home" / "a, b" / "0"] and not Path("~").exists()
    assert main(write_experiment("output_dir: 2026_12_21")) == 2
    assert re.search("output_dir: .* in quotes", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("data.file=a data.validation_share=0.5 data.power_limit=per_antenna", 0, ""),
        ("data.file=a data.scenes=12288", 0, "warning: data.scenes: no effect with data.file"),
        ("data.file=a data=paper", 0, "warning: data.scenes, data.kinds, data.validation_scenes: no effect"),
        ("data.file=a +data.kinds.paper.power_limit=per_antenna", 0, "warning: data.kinds: no effect"),
        ("data.validation_file=a data.validation_scenes=9", 0, "warning: data.validation_scenes: no effect"),
        ("data.validation_share=0.5", 0, "warning: data.validation_share: no effect without data.file"),
        ("data.file=a data.validation_file=b data.split_block=8", 2, "error: data.split_block: no effect"),
        ("data.sensing_streams=1", 2, "error: data.sensing_streams: no effect without data.file"),
    ],
)
def test_a_setting_of_data_without_effect_is_named(runs, capsys, words, status, message):
    assert main(["train", *words.split()]) == status
    printed = capsys.readouterr().err
    assert message in printed and bool(printed) == bool(message) and bool(runs) == (status == 0)


def test_a_file_with_hard_scenes_trains_without_nan():
    fields = {name: np.array(values) for name, values in drawn(24).fields().items()}
    fields["channels"][:4] = fields["channels"][4:8, :, 0] = fields["reflection"][8:12, 0] = 0
    fields["zenith"][12:14] = fields["sensing_weight"][0] = 0
    fields["channels"][14:18, :, 1] = fields["channels"][14:18, :, 0]
    fields["channels"][18:20] *= [1e3, 1, 1, 1e-3]
    unfold.write_scenes("hard.npz", unfold.Scene(**fields))
    for loss in ("gap", "imitation", "objective"):
        weights = train("data.file=hard.npz", f"loss={loss}", folder=loss, base=BRIEF)
        assert weights.training["skipped_steps"] == 0
        assert last_state(loss).isfinite().all()


@pytest.mark.parametrize(("count", "block", "held_out"), [(50, 1, {10}), (80, 8, {16}), (21, 8, {5, 8})])
def test_no_block_of_a_file_lies_on_both_sides(count, block, held_out):
    for seed in range(5):
        training, validation = split_scenes(count, 0.2, block, seed)
        assert sorted([*training, *validation]) == list(range(count)) and len(validation) in held_out
        assert not {*training // block} & {*validation // block}
    with pytest.raises(unfold.InputError, match=r"data\.split_block"):
        split_scenes(count, 0.2, count, 0)


def wide_scenes(count, seed=0):
    """With every optional field. The power tells the scenes apart."""
    array, random = unfold.planar_array(4, 4, 0.05), np.random.default_rng(seed)
    per_user, per_target = (
        ("min_sinr", "user_weights"),
        ("angle_weight", "distance_weight", "reflection_weight"),
    )
    return drawn(count, seed, power=np.linspace(0.01, 0.02, count)).replace(
        **{name: random.uniform(0.5, 1, (count, 4)) for name in per_user},
        **{name: random.uniform(0.5, 1, (count, 2)) for name in per_target},
        max_crlb=random.uniform(1e6, 1e7, count),
        target_distance=random.uniform(0.3, 0.6, (count, 2)),
        tx_positions=array,
        rx_positions=array,
        wavelength=0.1,
    )


@pytest.mark.parametrize(
    "more", ["data.split_block=1", "data.split_block=4", "data.validation_file=other.npz"]
)
def test_every_field_of_a_file_survives_the_split(more):
    scenes = wide_scenes(20)
    unfold.write_scenes("mine.npz", scenes)
    unfold.write_scenes("other.npz", drawn(3))
    data = SceneData(composed("data.file=mine.npz", "data.batch_size=2", "data.sensing_streams=1", more))
    if "other" in more:
        assert {*data.validation.pop().scenes.azimuth.flat} == {*drawn(3).azimuth.flat}
    taken = []
    for group in data.training + data.validation:
        index = np.searchsorted(scenes.power, group.scenes.power)
        np.testing.assert_equal(group.scenes.fields(), scenes[index].fields())
        assert group.sensing_streams == 1
        taken.extend(index)
    assert sorted(taken) == list(range(20))


def test_a_file_of_mixed_problems_trains_and_each_has_its_chart(monkeypatch):
    scenes, figures = wide_scenes(16), {}
    has_floors, has_ceiling = np.arange(16) % 2 == 1, np.arange(16) % 4 >= 2
    mixed = scenes.replace(
        min_sinr=scenes.min_sinr * has_floors[:, None],
        max_crlb=np.where(has_ceiling, scenes.max_crlb, np.inf),
    )
    unfold.write_scenes("mine.npz", mixed[:8])
    unfold.write_scenes("other.npz", mixed[8:])
    monkeypatch.setattr(Board, "figures", lambda *both: figures.update(DRAW_FIGURES(*both)) or {})
    files = ["data.file=mine.npz", "data.validation_file=other.npz"]
    assert train(*files, "trainer.max_steps=2", base=BRIEF).training["skipped_steps"] == 0
    axes = figures["2_figures/gap_by_problem"].axes[0]
    assert axes.lines[-1].get_label() == "Mean at step 2"
    names = [label.get_text() for label in axes.get_yticklabels()]
    gaps = dict(zip(names, axes.lines[-1].get_xdata(), strict=True))
    overall = pytest.approx(events("run").Scalars("validation/mean_gap")[-1].value, rel=1e-5)
    assert [gaps.pop(name) for name in ("weighted", "positions", "near_field")] == [overall] * 3
    assert set(gaps) == {"unconstrained", "floors", "ceiling", "floors_and_ceiling"}
    assert len(set(gaps.values())) == 4 and np.mean(list(gaps.values())) == overall
    assert len(figures["2_figures/gap_after_each_layer"].axes[0].lines) == 3
    assert all(figure.legends for figure in figures.values())
    assert 0 < events("run").Scalars("1_overview/4_floors_met")[-1].value <= 1


def test_the_default_validation_scenes_hold_every_kind_of_the_papers_problem(monkeypatch):
    monkeypatch.setattr(
        "unfold.training.variations.with_ceiling", lambda scenes, _: scenes.replace(max_crlb=1)
    )
    found = [kinds_of_problem(group) for group in SceneData(composed("data.scenes=1")).validation]
    general = {"channel_error", "stations", "other_metric"}  # These are in data=general.
    assert all(any(masks[name].any() for masks in found) for name in found[0].keys() - general)


def test_a_file_trains_under_its_power_limit_and_validates_on_another(capsys):
    unfold.write_scenes("mine.npz", drawn(8))
    unfold.write_scenes("other.npz", drawn(3, seed=1))
    files = ["data.file=mine.npz", "data.validation_file=other.npz"]
    train(*files, "data.power_limit=per_antenna", "data.sensing_streams=1", base=BRIEF)
    labels = sorted((np.load(path)["beamformer"] for path in Path("data/labels").iterdir()), key=len)
    assert [beams.shape for beams in labels] == [(3, 16, 5), (8, 16, 5)]
    np.testing.assert_allclose(
        (np.abs(np.concatenate(labels)) ** 2).sum(-1), drawn().power[0] / 16, rtol=1e-5
    )
    unfold.write_scenes("other.npz", drawn(3, seed=2))
    assert main(["train", "output_dir=run", "resume=true"]) == 2
    assert "data.validation_file: other.npz has changed" in capsys.readouterr().err
    assert main(["train", "data.file=mine.npz", "data.validation_file=mine.npz"]) == 2
    assert "found the scenes of data.file" in capsys.readouterr().err


def test_a_pass_takes_every_scene_once():
    batches = Batches(draw_groups({"any": {}}, 24, 8, [0]), None, 4, 0, range(6))
    taken = [(group, scene) for group, scenes in map(batches.locate, range(6)) for scene in scenes]
    assert len(taken) == len(set(taken)) == 24


def test_labels_are_cached_by_all_that_shapes_them_and_rebuilt_when_damaged(tmp_path, monkeypatch):
    group, taught, teach = Group("any", drawn(), 0), [], teacher.teach
    monkeypatch.setattr(teacher, "teach", lambda *arguments: taught.append(1) or teach(*arguments))
    (first,) = teacher.label([group], TEACHER, tmp_path)
    (path,) = tmp_path.glob("*.npz")
    whole = path.read_bytes()
    for count, content in enumerate([whole, whole[:500], whole[:300] + b"?" + whole[301:], b""], 1):
        path.write_bytes(content)
        np.testing.assert_equal(teacher.label([group], TEACHER, tmp_path), [first])
        assert len(taught) == count
    teacher.label([Group("any", drawn(power=0.02), 0), Group("any", drawn(), 1)], TEACHER, tmp_path)
    teacher.label([group], teacher.Teacher(10, 1e-5, 50, 0), tmp_path)
    assert len(taught) == 7


def test_imitation_ignores_the_phases_of_the_columns():
    group = Group("any", drawn(), 0)
    batch = make_batch(group, teacher.teach(group, TEACHER), np.arange(5), np.random.default_rng(0))

    def loss(beams):
        point = evaluate(batch.problem, beams)
        return losses.imitation(Trajectory(beams, point.objective, [point, point], [None]), batch).item()

    assert loss(batch.teacher.beams * torch.exp(1j * torch.arange(4))) == pytest.approx(0, abs=1e-4)
    assert loss(batch.teacher.beams.flip(-1)) > 1


def test_a_layer_of_ones_own_trains_solves_and_compares(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT)
    name, path = "examples.heavy_ball.HeavyBall", "run/network.safetensors"
    overrides = [
        f"model.layer._target_={name}",
        "+model.layer.step_size=9.0",
        "loss._target_=examples.heavy_ball.residual",
    ]
    assert train(*overrides).training["best"]["step"] > 0
    with pytest.raises(unfold.InputError, match=r"HeavyBall.*layer="):
        Network.load(path)
    scenes = drawn()
    plain = unfold.solve(scenes, checkpoint=path, layer=name)
    assert "slower path" in capsys.readouterr().err
    options = {"search_rounds": 1, "tolerance": 1e-5, "start": plain.beamformer}
    assert (unfold.solve(scenes, checkpoint=path, layer=name, **options).objective > plain.objective).all()
    unfold.write_scenes("scenes.npz", scenes)
    flags = ["--methods", "unfolded,rzf", "--checkpoint", path, "--layer", name]
    assert main(["compare", "scenes.npz", "-o", "compared", *flags]) == 0
