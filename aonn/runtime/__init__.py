"""The machine: devices, threads, memory, ranks, processes and the C compiler."""
