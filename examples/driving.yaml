# A driving stack with synthetic jobs, after the Autoware reference system
# (https://github.com/ros-realtime/reference-system), without its edges between rates.
# A sensor takes 0.1 ms, and every other node 8 ms. The hot path runs from the lidars to collision.
format: 2
cpus: 2
tasks:
  - {name: front, wcet: 100us, period: 100ms}
  - {name: rear, wcet: 100us, period: 100ms}
  - {name: tfront, wcet: 8ms, after: [front]}
  - {name: trear, wcet: 8ms, after: [rear]}
  - {name: fusion, wcet: 8ms, after: [tfront, trear]}
  - {name: ground, wcet: 8ms, after: [fusion]}
  - {name: cluster, wcet: 8ms, after: [ground]}
  - {name: collision, wcet: 8ms, after: [cluster], deadline: 50ms}
  - {name: voxel, wcet: 8ms, after: [fusion]}

  - {name: behavior, wcet: 8ms, period: 100ms}
  - {name: mpc, wcet: 8ms, after: [behavior]}
  - {name: vehicle, wcet: 8ms, after: [mpc]}

  - {name: map, wcet: 100us, period: 120ms}
  - {name: loader, wcet: 8ms, after: [map]}
  - {name: ndt, wcet: 8ms, after: [loader]}
  - {name: global, wcet: 8ms, after: [ndt]}
  - {name: lanelet, wcet: 8ms, after: [global]}
  - {name: parking, wcet: 8ms, after: [lanelet]}
  - {name: lane, wcet: 8ms, after: [lanelet]}

  - {name: settings, wcet: 100us, period: 25ms}
  - {name: intersect, wcet: 8ms, after: [settings]}
chains:
  # An obstacle that appears just after a scan waits a period for the next, and then takes the hot path.
  - {name: hot-path, tasks: [front, tfront, fusion, ground, cluster, collision], deadline: 150ms}
