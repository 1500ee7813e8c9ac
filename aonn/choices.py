"""The names that users choose among. The commands' help needs them without waiting for torch."""

# Each neural method, and where its class is.
METHODS = {
    "aonn": "aonn.neural.methods.aonn:AONN",
    "pinn": "aonn.neural.methods.baselines:PINN",
    "pinn-projection": "aonn.neural.methods.baselines:PINNProjection",
    "coupled": "aonn.neural.methods.coupled:Coupled",
}
ELEMENTS = "elements"
ALL_METHODS = (*METHODS, ELEMENTS)
# What the harness runs beside the neural methods. All of them need elements.
FRESH, SUPERVISED = "fresh", "supervised"
RIVALS = (ELEMENTS, FRESH, SUPERVISED)
PAPER_METHODS = ("aonn", "pinn", "pinn-projection")
PRESETS = ("quick", "standard", "paper")
DEVICES = ("auto", "cpu", "cuda")
PAPER_TESTS = ("test1", "test2", "test3", "test4", "test5")
TESTS = (*PAPER_TESTS, "test6", "test7", "test8", "test9")
