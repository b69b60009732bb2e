# Two half-sets, A and B, each with its own supply. They are cross-strapped: either processor works with either
# interface. All figures are illustrative.
name: On-board computer
params: {spare_chips: 2, relay_life: 3}
mission:
  time: 5 y
  cycle: {work: 320 h, storage: 556 h}

parts:
  converter: {failure_rate: {work: 400 FIT, storage: 8 FIT}, mass: 120 g, cost: 900, power: 1.5}
  regulator: {failure_rate: {work: 60 FIT, storage: 2 FIT}, mass: 10 g, cost: 80, power: 0.2}
  capacitor: {failure_rate: {work: 8 FIT, storage: 1 FIT}, mass: 3 g, cost: 5}
  cpu: {failure_rate: {work: 500 FIT, storage: 10 FIT}, mass: 30 g, cost: 9000, power: 3}
  fpga: {failure_rate: {work: 300 FIT, storage: 6 FIT}, mass: 25 g, cost: 6000, power: 1.2}
  ram: {failure_rate: {work: 80 FIT, storage: 2 FIT}, mass: 6 g, cost: 400, power: 0.3}
  buffer: {failure_rate: {work: 15 FIT, storage: 1 FIT}, mass: 2 g, cost: 30, power: 0.05}
  transceiver: {failure_rate: {work: 70 FIT, storage: 2 FIT}, mass: 8 g, cost: 250, power: 0.2}
  connector: {failure_rate: {work: 10 FIT, storage: 5 FIT}, mass: 20 g, cost: 60}
  flash: {failure_rate: {work: 2000 FIT, storage: 60 FIT}, mass: 5 g, cost: 350, power: 0.1}

blocks:
  supply_a: {series: {converter: 1, regulator: 2, capacitor: 9}, shared: true}
  supply_b: {series: {converter: 1, regulator: 2, capacitor: 9}, shared: true}
  cpu_board: {series: {cpu: 1, fpga: 1, ram: 4, buffer: 6, connector: 1}, shared: false}
  io_board: {series: {fpga: 1, transceiver: 8, connector: 2}, shared: false}
  software: {failure_rate: {work: 2e-5, storage: 0}, mttr: 12 h, shared: false}   # it hangs, and is restarted

  processor_a: {series: [supply_a, cpu_board, software]}
  processor_b: {series: [supply_b, cpu_board, software]}
  interface_a: {series: [supply_a, io_board]}
  interface_b: {series: [supply_b, io_board]}

  # Every hang costs the relay one of its few switchovers.
  relay: {failure_rate: {work: 20 FIT, storage: 2 FIT}, mass: 40 g, cost: 300}
  processors:
    standby: [processor_a, processor_b]
    reserve: warm
    switch:
      executive: relay
      cycles: ${params.relay_life}
  interfaces: {standby: [interface_a, interface_b], reserve: warm, switch: {success: 0.995}}

  bank:
    parallel: flash
    need: 22
    reserves: ${params.spare_chips}
  memory:
    parallel: {bank: 2}
    levels: {full: "bank[1] and bank[2]", halved: "bank[1] or bank[2]"}

  main_clock:
    states: [stable, drifting, stopped]
    down: [stopped]
    transitions:
      - {from: stable, to: drifting, rate: 900 FIT}
      - {from: stable, to: stopped, rate: 100 FIT}
      - {from: drifting, to: stopped, rate: 5000 FIT}
  spare_clock:
    states: [waiting, running, stopped]
    down: [stopped]
    transitions:
      - {from: waiting, to: stopped, rate: 20 FIT}
      - {from: running, to: stopped, rate: 600 FIT}
  timing:
    logic: main_clock or spare_clock.state == running
    levels:
      precise: main_clock.state == stable or spare_clock.state == running
      coarse: main_clock.state == drifting
    rules:
      start_spare:
        when: main_clock.state != stable and spare_clock.state == waiting
        then: [spare_clock.state = running]

  computer: {series: [processors, interfaces, memory, timing]}
system: computer

requirements: {reliability: ">= 0.99", mass: "<= 1.4 kg"}
variants:
  as_designed: {params.relay_life: 3}
  one_shot_relay: {params.relay_life: 1}
  no_spare_chips: {params.spare_chips: 0}
search:
  vary:
    params.spare_chips: {min: 0, max: 4}
    blocks.interfaces.reserve: [warm, hot]
  maximize: reliability
  minimize: cost

scenarios:
  cross_strapping:
    - {do: processor_a.cpu_board.cpu.state = failed, expect: computer and not processor_a}
    - {do: "interface_b.io_board.transceiver[3].state = failed", expect: computer and not interface_b}
    - {do: supply_b.converter.state = failed, expect: not computer and interfaces}
  supply_lost:
    - {expect: processor_b.mode == standby}
    - {do: supply_a.converter.state = failed, expect: computer and processor_b.mode == work}
    - {wait: 320 h, expect: computer and interface_b.mode == storage}
  relay_wears_out:
    - {do: processor_a.software.state = failed, expect: computer}
    - {do: [processor_a.software.state = up, processor_b.software.state = failed], expect: computer}
    - {do: [processor_b.software.state = up, processor_a.software.state = failed], expect: computer}
    - {do: [processor_a.software.state = up, processor_b.software.state = failed], expect: processor_a and not computer}
  clock_drifts:
    - {do: main_clock.state = drifting, expect: spare_clock.state == running and timing.level == precise}
    - {do: spare_clock.state = stopped, expect: computer and timing.level == coarse}
    - {do: main_clock.state = stopped, expect: not computer}
