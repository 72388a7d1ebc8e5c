"""Rendering, recordings, extraction and the scores of binaural audio."""

import shutil

import numpy as np
import onnxruntime
import pytest
import soundfile
from helpers import run, run_json, small_words, summary

RATE = 48000


def write_noise(path, seconds=0.5, rate=RATE, size=0.1, **options):
    soundfile.write(path, size * np.random.default_rng(0).uniform(-1, 1, int(seconds * rate)), rate, **options)
    return path


def write_circle(path, seconds, turns=1):
    angles = 2 * np.pi * turns * np.arange(round(120 * seconds)) / (120 * seconds)
    np.savetxt(path, [(np.cos(a), np.sin(a), 0, 0, 0, 0, 1) for a in angles])
    return path


def render(folder, mono, pose, *how, name="out.wav"):
    if isinstance(pose, str):
        (folder / "pose.txt").write_text(pose)
        pose = folder / "pose.txt"
    run("render", mono, "--pose", pose, *how, "-o", folder / name)
    return soundfile.read(folder / name)[0]


def level_difference(stereo):
    return 10 * np.log10(np.sum(stereo[:, 0] ** 2) / np.sum(stereo[:, 1] ** 2))


@pytest.fixture(scope="module")
def learned(tmp_path_factory, listener):
    folder = tmp_path_factory.mktemp("learned")
    sizes = [
        "tcn.bases=160",
        "tcn.taps=80",
        "tcn.stride=40",
        "tcn.channels=16",
        "tcn.adaptor_units=16",
        "tcn.direction_order=3",
        "tcn.direction_cells=20",
        "tcn.latency=-1",
        "tcn.learn_bases=true",
        "loss.skip_samples=150",
        "data.speech_shaped_share=0",
    ]
    run(
        *small_words(
            "tcn_fast",
            listener,
            folder,
            *sizes,
            "data.scenes=1000",
            "data.val_examples=16",
            "train.batch_size=4",
            "optimiser.learning_rate=0.01",
        )
    )
    return folder


@pytest.fixture(params=["--sofa", "--model"])
def renderer(request, listener):
    return request.param, listener if request.param == "--sofa" else request.getfixturevalue("learned")


def test_a_source_at_positive_y_is_heard_on_the_right(renderer, tmp_path):
    mono = write_noise(tmp_path / "mono.wav")
    assert level_difference(render(tmp_path, mono, "0 1 0 0 0 0 1", *renderer)) < -3
    assert level_difference(render(tmp_path, mono, "0 -1 0 0 0 0 1", *renderer)) > 3
    (tmp_path / "turned.txt").write_text("0 0 0 0 0 0.7071 0.7071")  # from x towards y: to the right
    assert (
        level_difference(render(tmp_path, mono, "1 0 0 0 0 0 1", *renderer, "--listener", tmp_path / "turned.txt")) > 3
    )


@pytest.mark.parametrize("rate", [48000, 22050])
def test_blocks_of_any_size_give_the_same_samples(renderer, tmp_path, rate):
    mono, pose = write_noise(tmp_path / "mono.flac", rate=rate), write_circle(tmp_path / "path.txt", 0.5)
    first, *others = (render(tmp_path, mono, pose, *renderer, "--block", block) for block in (1, 173, 100000))
    assert first.shape == (rate // 2, 2) and soundfile.info(tmp_path / "out.wav").samplerate == rate
    assert np.any(first) and all(np.array_equal(first, other) for other in others)


def test_distance_delays_and_softens(listener, tmp_path):
    soundfile.write(tmp_path / "click.wav", 0.5 * np.eye(2000)[100], RATE)
    near, far = (
        render(tmp_path, tmp_path / "click.wav", f"{x} 0 0 0 0 0 1", "--sofa", listener)[:, 0] for x in (0.343, 3.43)
    )
    assert abs(near.argmax() - 148) <= 2 and far.argmax() - near.argmax() == 432
    assert far.max() == pytest.approx(near.max() / 10, rel=1e-3)


def test_a_moving_tone_has_no_clicks(listener, tmp_path):
    soundfile.write(tmp_path / "tone.wav", 0.5 * np.sin(2 * np.pi * 500 * np.arange(RATE) / RATE), RATE, "FLOAT")
    heard = render(tmp_path, tmp_path / "tone.wav", write_circle(tmp_path / "path.txt", 1), "--sofa", listener)
    power = np.abs(np.fft.rfft(heard[:, 0] * np.hanning(RATE))) ** 2
    assert power[2000:].sum() < 1e-6 * power.sum()


def test_the_model_comes_near_the_renderer_that_taught_it(listener, learned, tmp_path):
    mono, pose = write_noise(tmp_path / "mono.wav"), write_circle(tmp_path / "path.txt", 0.5, 0.3)
    render(tmp_path, mono, pose, "--sofa", listener, name="dsp.wav")
    render(tmp_path, mono, pose, "--model", learned)
    assert run_json("eval", tmp_path / "dsp.wav", tmp_path / "out.wav")["snr_db"] > 2


def test_untidy_audio_and_poses_get_clear_answers(listener, tmp_path):
    soundfile.write(tmp_path / "stereo.wav", np.zeros((99, 2)), RATE)
    soundfile.write(tmp_path / "empty.wav", np.zeros(0), RATE)
    soundfile.write(tmp_path / "nan.wav", np.full(9, np.nan), RATE, "FLOAT")
    write_noise(tmp_path / "mono.wav")
    fixed = "1 0 0 0 0 0 1\n"
    cases = [
        ("stereo", fixed, "has 2 channels, expected mono"),
        ("empty", fixed, "is empty"),
        ("nan", fixed, "not finite"),
        ("mono", 30 * fixed, "its 30 rows last 0.250 s"),
        ("mono", "1 0 0 0 0 0 0", "unit quaternion"),
        ("mono", "0 0 0 0 0 0 1", "at the listener"),
        ("mono", "1,5,0,0,0,0,0,1", "decimal marks"),
    ]
    for name, pose, cause in cases:
        (tmp_path / "pose.txt").write_text(pose)
        words = ["render", tmp_path / f"{name}.wav", "--pose", tmp_path / "pose.txt", "--sofa", listener]
        assert cause in run(*words, "-o", tmp_path / "out.wav", status=1).stderr
    assert not list(tmp_path.glob("out.wav*"))
    assert "is an input" in run(*words, "-o", tmp_path / "mono.wav", status=1).stderr
    (tmp_path / "pose.txt").write_text("x;y;z;qx;qy;qz;qw\r\n0,5;0;0;0;0;0;1\r\n", encoding="utf-16")
    assert "will clip" in run(*words, "--gain", 60, "-o", tmp_path / "out.wav").stderr


def test_audio_scores_measure_known_differences(tmp_path):
    noise = np.random.default_rng(1).normal(0, 0.1, RATE)
    files = {"a": (noise, noise), "gain": (0.9 * noise, 0.9 * noise), "cues": (2 * noise, np.roll(noise, 6))}
    for name, ears in files.items():
        soundfile.write(tmp_path / f"{name}.wav", np.stack(ears, 1), RATE, "FLOAT")
    gain = run_json("eval", tmp_path / "a.wav", tmp_path / "gain.wav")
    assert (gain["snr_db"], gain["phase_error"], gain["ild_db"]) == pytest.approx((20, 0, 0), abs=1e-3)
    assert gain["waveform_error"] == pytest.approx(1e-4, rel=0.02)
    cues = run_json("eval", tmp_path / "a.wav", tmp_path / "cues.wav", "--report", tmp_path / "r.html")
    assert (cues["itd_us"], cues["ild_db"]) == pytest.approx((125, 6.02), rel=0.01)
    assert "Left earlier by" in (tmp_path / "r.html").read_text()


@pytest.fixture(scope="module")
def recording(tmp_path_factory, listener):
    folder = tmp_path_factory.mktemp("recordings") / "take 1"
    folder.mkdir()
    (folder / "rx_positions.txt").write_text(960 * "0 0 0 0 0 0 1\n")
    path = write_circle(folder / "tx_positions.txt", 8)
    render(folder, write_noise(folder / "mono.wav", 8), path, "--sofa", listener, name="binaural.wav")
    return folder


def test_recordings_train_and_must_agree_with_themselves(recording, tmp_path):
    run(*small_words("tcn", recording.parent, tmp_path / "run", "train.epochs=1", "tcn.stacks=1", "tcn.stride=40"))
    assert np.isfinite(summary(tmp_path / "run")["val_error_db"])
    folder = shutil.copytree(recording, tmp_path / "bad")
    for seconds, rate, both in ((7, RATE, ("336000", "384000")), (8, 24000, ("24000", "48000"))):
        write_noise(folder / "mono.wav", seconds, rate)
        said = run(*small_words("tcn", folder, tmp_path / "no"), status=1).stderr
        assert all(word in said for word in (*both, "mono.wav", "binaural.wav"))


def test_scenes_play_the_users_audio(listener, tmp_path):
    audio = write_noise(tmp_path / "mine.flac", rate=16000)
    run(*small_words("tcn", listener, tmp_path / "run", f"data.audio={audio}", "data.background_db=-20"))
    assert np.isfinite(summary(tmp_path / "run")["val_error_db"])


def test_extraction_finds_the_magnitudes(listener, recording, learned, tmp_path):
    (tmp_path / "ring.txt").write_text("40 0\n100 0\n200 0\n300 0\n")
    run("subsample", listener, "--layout", tmp_path / "ring.txt", "-o", tmp_path / "ring.sofa")
    for source, how, most in ((recording, ["--raw", "--reach", 4], 1), (learned, [], 5)):
        run("extract", source, "--reference", tmp_path / "ring.sofa", *how, "-o", tmp_path / "e.sofa")
        assert run_json("eval", tmp_path / "ring.sofa", tmp_path / "e.sofa")["lsd_db"] < most


@pytest.mark.parametrize("settings", ["tcn.conditioning=concatenate", "tcn.learn_bases=false tcn.latency=17"])
def test_the_ablations_stream_what_their_graph_computes(trained, tmp_path, settings):
    model = trained("tcn", "tcn.propagation=false", "train.batch_size=2", "train.accumulate=1", *settings.split())
    mono = write_noise(tmp_path / "mono.wav", 0.1, subtype="FLOAT")
    streamed = render(tmp_path, mono, "0 1 0 0 0 0 1", "--model", model)
    run("export", model, "-o", tmp_path / "m.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx")
    code = np.tile(np.float32([0, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1]), (1, 12, 1))
    (whole,) = session.run(None, {"mono": soundfile.read(mono, dtype="float32")[0][None, :, None], "pose_code": code})
    latency = int(session.get_modelmeta().custom_metadata_map["latency_samples"])
    assert latency == (17 if "latency" in settings else 30)
    assert np.abs(streamed[:-latency] - whole[0, latency:]).max() < 1e-4 * np.abs(whole).max()
