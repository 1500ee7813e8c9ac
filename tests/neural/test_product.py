import pytest
import torch

from aonn.neural.optimizers.product import add_product, find_product


@pytest.mark.parametrize("switch", ["1", "0"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    ("rows", "columns", "length"), [(1, 1, 1), (7, 53, 65), (96, 96, 64), (301, 301, 130)]
)
def test_a_block_gets_the_product_and_its_surroundings_stay(
    switch, dtype, rows, columns, length, monkeypatch
):
    monkeypatch.setenv("AONN_KERNEL", switch)
    generator = torch.Generator().manual_seed(0)

    def draw(*shape):
        return torch.randn(shape, generator=generator, dtype=dtype)

    left, right = draw(rows, length + 3)[:, :length], draw(columns, length + 1)[:, :length]
    for factor in (None, draw(length)):
        whole, triangle = draw(rows + 2, columns + 2), rows == columns
        expected = whole.clone()
        expected[1:-1, 1:-1] += (left if factor is None else left * factor) @ right.T
        add_product(whole[1:-1, 1:-1], left, right, factor, triangle=triangle)
        if triangle:
            for matrix in (whole, expected):
                matrix[1:-1, 1:-1].tril_()
        torch.testing.assert_close(whole, expected, rtol=0, atol=500 * torch.finfo(dtype).eps)


def test_the_kernel_never_sees_operands_that_do_not_fit():
    block, rows = torch.zeros(4, 4), torch.ones(4, 8)
    if find_product(block) is None:
        pytest.skip("the kernel needs OpenMP, and AVX2 or later")
    for left in (rows[:3], rows[:, :7], rows.double(), torch.ones(8, 4).T):
        with pytest.raises(ValueError, match="do not fit"):
            add_product(block, left, rows, None, triangle=False)
