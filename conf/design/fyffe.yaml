# The redundancy allocation problem of Fyffe, Hines and Lee (1968), with Nakagawa and Miyazaki's mass limits of 159
# to 191. The figures of the parts are the published ones.
# The problem gives no units and no mission time: each reliability is for the whole mission.
name: Fyffe, Hines and Lee

params:
  mass: 191

mission:
  time: 1000 h

parts:   # the stage, then the alternative
  p1a:  {reliability: 0.90, cost: 1, mass: 3}
  p1b:  {reliability: 0.93, cost: 1, mass: 4}
  p1c:  {reliability: 0.91, cost: 2, mass: 2}
  p1d:  {reliability: 0.95, cost: 2, mass: 5}
  p2a:  {reliability: 0.95, cost: 2, mass: 8}
  p2b:  {reliability: 0.94, cost: 1, mass: 10}
  p2c:  {reliability: 0.93, cost: 1, mass: 9}
  p3a:  {reliability: 0.85, cost: 2, mass: 7}
  p3b:  {reliability: 0.90, cost: 3, mass: 5}
  p3c:  {reliability: 0.87, cost: 1, mass: 6}
  p3d:  {reliability: 0.92, cost: 4, mass: 4}
  p4a:  {reliability: 0.83, cost: 3, mass: 5}
  p4b:  {reliability: 0.87, cost: 4, mass: 6}
  p4c:  {reliability: 0.85, cost: 5, mass: 4}
  p5a:  {reliability: 0.94, cost: 2, mass: 4}
  p5b:  {reliability: 0.93, cost: 2, mass: 3}
  p5c:  {reliability: 0.95, cost: 3, mass: 5}
  p6a:  {reliability: 0.99, cost: 3, mass: 5}
  p6b:  {reliability: 0.98, cost: 3, mass: 4}
  p6c:  {reliability: 0.97, cost: 2, mass: 5}
  p6d:  {reliability: 0.96, cost: 2, mass: 4}
  p7a:  {reliability: 0.91, cost: 4, mass: 7}
  p7b:  {reliability: 0.92, cost: 4, mass: 8}
  p7c:  {reliability: 0.94, cost: 5, mass: 9}
  p8a:  {reliability: 0.81, cost: 3, mass: 4}
  p8b:  {reliability: 0.90, cost: 5, mass: 7}
  p8c:  {reliability: 0.91, cost: 6, mass: 6}
  p9a:  {reliability: 0.97, cost: 2, mass: 8}
  p9b:  {reliability: 0.99, cost: 3, mass: 9}
  p9c:  {reliability: 0.96, cost: 4, mass: 7}
  p9d:  {reliability: 0.91, cost: 3, mass: 8}
  p10a: {reliability: 0.83, cost: 4, mass: 6}
  p10b: {reliability: 0.85, cost: 4, mass: 5}
  p10c: {reliability: 0.90, cost: 5, mass: 6}
  p11a: {reliability: 0.94, cost: 3, mass: 5}
  p11b: {reliability: 0.95, cost: 4, mass: 6}
  p11c: {reliability: 0.96, cost: 5, mass: 6}
  p12a: {reliability: 0.79, cost: 2, mass: 4}
  p12b: {reliability: 0.82, cost: 3, mass: 5}
  p12c: {reliability: 0.85, cost: 4, mass: 6}
  p12d: {reliability: 0.90, cost: 5, mass: 7}
  p13a: {reliability: 0.98, cost: 2, mass: 5}
  p13b: {reliability: 0.99, cost: 3, mass: 5}
  p13c: {reliability: 0.97, cost: 2, mass: 6}
  p14a: {reliability: 0.90, cost: 4, mass: 6}
  p14b: {reliability: 0.92, cost: 4, mass: 7}
  p14c: {reliability: 0.95, cost: 5, mass: 6}
  p14d: {reliability: 0.99, cost: 6, mass: 9}

blocks:
  chain:
    series: [stage1, stage2, stage3, stage4, stage5, stage6, stage7,
             stage8, stage9, stage10, stage11, stage12, stage13, stage14]
  stage1: {parallel: {p1a: 1}}
  stage2: {parallel: {p2a: 1}}
  stage3: {parallel: {p3a: 1}}
  stage4: {parallel: {p4a: 1}}
  stage5: {parallel: {p5a: 1}}
  stage6: {parallel: {p6a: 1}}
  stage7: {parallel: {p7a: 1}}
  stage8: {parallel: {p8a: 1}}
  stage9: {parallel: {p9a: 1}}
  stage10: {parallel: {p10a: 1}}
  stage11: {parallel: {p11a: 1}}
  stage12: {parallel: {p12a: 1}}
  stage13: {parallel: {p13a: 1}}
  stage14: {parallel: {p14a: 1}}

system: chain

requirements:
  mass: "<= ${params.mass}"
  cost: "<= 130"

search:
  redundancy:   # up to eight parts in each stage, of any mix
    stage1: {of: [p1a, p1b, p1c, p1d], max: 8, mix: true}
    stage2: {of: [p2a, p2b, p2c], max: 8, mix: true}
    stage3: {of: [p3a, p3b, p3c, p3d], max: 8, mix: true}
    stage4: {of: [p4a, p4b, p4c], max: 8, mix: true}
    stage5: {of: [p5a, p5b, p5c], max: 8, mix: true}
    stage6: {of: [p6a, p6b, p6c, p6d], max: 8, mix: true}
    stage7: {of: [p7a, p7b, p7c], max: 8, mix: true}
    stage8: {of: [p8a, p8b, p8c], max: 8, mix: true}
    stage9: {of: [p9a, p9b, p9c, p9d], max: 8, mix: true}
    stage10: {of: [p10a, p10b, p10c], max: 8, mix: true}
    stage11: {of: [p11a, p11b, p11c], max: 8, mix: true}
    stage12: {of: [p12a, p12b, p12c, p12d], max: 8, mix: true}
    stage13: {of: [p13a, p13b, p13c], max: 8, mix: true}
    stage14: {of: [p14a, p14b, p14c, p14d], max: 8, mix: true}
  maximize: reliability
