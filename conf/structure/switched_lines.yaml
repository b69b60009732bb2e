# @package _global_
# One set of terminal equipment is switched among communication lines. A switchover counts as instant.
blocks:
  circuits:
    standby:
      circuit: ${params.channels}
    reserve: hot
    switch: {executive: contacts, control: controller}
  tract: {series: {codec: 2, modem: 2, circuits: 1}}
