"""The proving ground: the daemon in a closed loop with an independent plant, a faulty SCADA and an operator.

    draw -> plant -> scada -> control_room (the daemon) -> operator -> judge -> plant ...

`scenario.play` runs one seed, and `days.live_through` a month. `benchmarks.proving_ground` prints the tables.
"""
