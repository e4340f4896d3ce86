# The same instrument for pyvisa-sim: less work than a twin, but it has nothing to do with the wafer.
spec: "1.1"
devices:
  HP-1:
    eom:
      GPIB INSTR: {q: "\n", r: "\n"}
    error:
      error_queue:
        - {q: "SYST:ERR?", default: '0,"No error"', command_error: '-113,"Undefined header"'}
    dialogues:
      - {q: "*IDN?", r: "Acme,HP-1,SIMULATED,1.0"}
      - {q: "MEAS:TEMP?", r: "30.0"}
    properties:
      target:
        default: 30.0
        getter: {q: "SOUR:TEMP?", r: "{:.2f}"}
        setter: {q: "SOUR:TEMP {:g}"}
        specs: {type: float, min: 20, max: 200}
resources:
  GPIB0::5::INSTR: {device: HP-1}
