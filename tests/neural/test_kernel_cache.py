"""The cache of compiled kernels, on a library that takes no time to build."""

import os
import shutil
import warnings

import pytest
import torch

from aonn.errors import AonnWarning
from aonn.neural.networks import kernel
from aonn.neural.networks.resnet import Pass, SineResNet
from aonn.neural.optimizers.product import add_product
from aonn.runtime import native, toolchain
from aonn.symbolic.jets import Channels

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "answer.c"
    path.write_text("#ifndef N\n#define N 1\n#endif\nint answer(void) { return N; }\n")
    return path


def answer(source, cache, compiler=""):
    return toolchain.library(source, (), compiler, toolchain.Cache(cache)).answer()


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:2000], lambda data: data[:-1] + b"?"],
    ids=["empty", "truncated", "altered"],
)
def test_a_damaged_kernel_is_built_again(damage, source, tmp_path):
    answer(source, tmp_path / "sound")
    (sound,) = (tmp_path / "sound").iterdir()
    # A copy, as this process would not survive damage to a library that it has loaded.
    (tmp_path / "damaged").mkdir()
    (tmp_path / "damaged" / sound.name).write_bytes(damage(sound.read_bytes()))
    assert answer(source, tmp_path / "damaged") == 1
    (rebuilt,) = (tmp_path / "damaged").iterdir()
    assert rebuilt.read_bytes() != damage(sound.read_bytes())


def test_a_kernel_is_compiled_once_for_each_compiler_and_version(source, tmp_path):
    log, cache = tmp_path / "log", tmp_path / "cache"

    def compiler(version):
        body = f'[ "$1" = --version ] && exec echo {version}\n'
        body += f'cc -DN={version} "$@" && echo {version} >> "{log}"'
        return script(tmp_path / "my compiler", body)

    assert [answer(source, cache, compiler(version)) for version in (2, 2, 3, 2)] == [2, 2, 3, 2]
    assert log.read_text().split() == ["2", "3"]
    assert answer(source, cache, "cc -pthread '-DN=(3 + 4)'") == 7


def test_a_cached_kernel_needs_no_compiler(source, tmp_path, monkeypatch):
    answer(source, tmp_path / "cache")
    monkeypatch.setenv("PATH", os.devnull)
    assert answer(source, tmp_path / "cache") == 1
    with pytest.raises(toolchain.Unavailable, match="no C compiler was found"):
        answer(source, tmp_path / "empty")


def test_a_cache_that_takes_nothing_costs_only_time(source):
    assert answer(source, source / "below a file") == 1


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("echo 'a note' >&2; echo 'error: no licence' >&2; exit 1", r"\(error: no licence\)"),
        ('[ "$1" = --version ] || kill -9 $$', "ended by signal 9"),
        ('for last; do :; done; [ $# = 1 ] || echo text > "$last"', "not be built and loaded"),
    ],
)
def test_the_fall_back_is_said_once_with_its_cause(body, cause, source, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", script(tmp_path / "broken", body))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.warns(AonnWarning, match=f"plain PyTorch.*{cause}") as caught:
        assert not any(native.build(source, (f"-DN={n}",)).result() for n in (1, 2, 1))
    assert len(caught) == 1


def test_doctor_gives_the_cause_too(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "cc 'unclosed")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("AONN_FENICS_PYTHON", str(tmp_path / "python"))
    assert "is no command (No closing quotation)" in cli("doctor")[1]


@pytest.mark.parametrize("compiler", ["clang", "cc -mno-avx512f", "cc -march=x86-64"])
def test_other_compilers_and_processors_give_the_same_numbers(compiler, monkeypatch):
    x86 = os.uname().machine == "x86_64"
    if not shutil.which(compiler.split()[0]) or ("-m" in compiler and not x86):
        pytest.skip(f"needs {compiler}")
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    generator, channels, net = torch.Generator().manual_seed(0), Channels(2), SineResNet(3, 7, 2, 2)
    weights, features, seed, left = (
        torch.randn(shape, generator=generator, dtype=torch.float64)
        for shape in ((net.size,), (3, 4, 53), (2, 4, 53), (61, 70))
    )
    block = left.new_zeros((61, 61))
    with warnings.catch_warnings(action="error"):
        fused = kernel.FusedPass(kernel.find_kernel(channels, 2, weights), net, weights, features)
        add_product(block, left, left, None, triangle=True)
    plain = Pass(net, weights, features, channels)
    torch.testing.assert_close(fused.outputs(), plain.outputs())
    torch.testing.assert_close(fused.gradient(seed), plain.gradient(seed))
    torch.testing.assert_close(block.tril(), (left @ left.T).tril())
