"""Twins on loopback ports, as labauto and other programs meet them."""

import socket
import time
from contextlib import ExitStack, closing

import pytest
from labauto.sim_instruments.transport.server import Server

from labauto import InputError, InstrumentError
from labauto.bench.file import read_bench
from labauto.bench.operator import Operator, Request
from labauto.campaign.laboratories import open_bench_laboratory

POINTS = "select vgs, vds, igs, ids, simulated from points"


@pytest.fixture
def served(files, make_rig):
    files.brief()
    rig = make_rig()
    with Server(rig.laboratory) as rig.server:
        yield rig


@pytest.fixture
def dial(served):
    with ExitStack() as held:

        def call(role):
            number = served.server.addresses[role].split("::")[2] if role else served.server.control.split(":")[1]
            return held.enter_context(socket.create_connection(("127.0.0.1", int(number)), 20))

        yield call


def ask(client, text):
    client.sendall(text.encode() + b"\n")
    with client.makefile() as lines:
        return lines.readline().strip()


@pytest.mark.slow
def test_a_served_campaign_gives_the_numbers_of_a_rehearsal_in_virtual_time(served, files, cli):
    rehearsed = cli("run", files.campaign, "--db", files.folder / "a.db", "--simulate", "--json").json()
    served.server.write_bench(files.bench)
    summary = cli("run", files.campaign, "--db", files.db, "--json").json()
    assert summary["simulated"] and summary["bench_time"] == pytest.approx(rehearsed["bench_time"], rel=0.01)
    points = cli("query", POINTS, "--db", files.db, "--json").json()
    assert len(points) == 7 and points == cli("query", POINTS, "--db", files.folder / "a.db", "--json").json()
    assert max(moment.ids for moment in served.wafer.history) > 0.01 and not served.wafer.damage


@pytest.mark.parametrize("fault", ["timeout", "late reply", "cut block", "dropped connection"])
def test_planted_faults_act_over_sockets_and_are_waited_out_in_virtual_time(served, files, fault):
    bench = read_bench(served.server.write_bench(files.bench))
    with closing(open_bench_laboratory(bench)) as laboratory:
        vna = bench.roles["vna"].driver(bench.roles["vna"].options, laboratory)
        served.ports["vna"].inject(fault, r":X\?")
        start = laboratory.clock.now()
        with pytest.raises(InstrumentError, match="answers again now"):
            vna.read_state()
        assert (laboratory.clock.now() - start > 5) == (fault != "dropped connection")
        assert vna.read_state().frequency[-1] == 50e9


def test_a_punctual_reply_is_due_at_once_whatever_the_clock_reads(served, dial):
    control = dial(None)
    assert ask(control, '["now"]') and ask(control, '["now"]'), "the clock now stands still"
    gate = dial("gate")
    clock = served.wafer.clock
    start = clock.elapsed
    ask(gate, "delay(0.7) print(1)")
    duration = clock.elapsed - start
    for exponent in range(8, 30):  # a sum is rounded where it passes a power of two
        ask(control, f'["sleep", {2**exponent - 1.37 * duration - clock.elapsed}]')
        assert float(ask(gate, "delay(0.7) print(1)")) == 1


def test_a_client_that_dies_leaves_nothing_but_the_state_of_the_twin(served, dial):
    first = dial("gate")
    first.sendall(b"smua.source.levelv = -2\nfor i = 1, 20000 do print(i) end\nsmua.source.levelv = 1")
    assert first.recv(1)
    first.close()
    assert float(ask(dial("gate"), "print(smua.source.levelv + errorqueue.count)")) == -2


def test_each_of_several_clients_gets_its_own_replies(dial):
    one, two = dial("gate"), dial("gate")
    one.sendall(b"print('o")
    assert ask(two, "print('two')") == "two"
    assert ask(one, "ne')") == "one"


def test_a_paused_server_has_acted_on_all_that_was_sent(served, dial):
    dial("gate").sendall(b"smua.source.output = 1\n")
    with served.server.paused():
        assert served.is_on("gate")


@pytest.mark.slow
def test_a_message_without_end_costs_only_its_own_connection(dial):
    with pytest.raises(ConnectionError):
        flood = dial("vna")
        for _ in range(100):
            flood.sendall(bytes(1 << 20))
    assert "SIMULATED" in ask(dial("vna"), "*IDN?")


@pytest.mark.parametrize("junk", ["*IDN?", '["sleep", NaN]', '["sleep", Infinity]', '["ask", {}]', "[" * 5000])
def test_junk_on_the_control_port_changes_nothing(served, dial, junk):
    assert ask(dial(None), junk) == "", "it hangs up"
    assert served.wafer.clock.elapsed < 60 and "SIMULATED" in ask(dial("vna"), "*IDN?")


def test_the_clock_follows_real_time_only_while_nobody_shares_it(served, dial):
    def passing():
        with served.server.paused():
            start = served.wafer.clock.elapsed
        time.sleep(0.05)
        with served.server.paused():
            return served.wafer.clock.elapsed - start

    assert passing() > 0.03
    ask(dial(None), '["now"]')
    assert passing() == 0


def test_twins_are_known_by_their_identity_without_a_control_port(served, files):
    class Refusing(Operator):
        def ask(self, request):
            return False

    served.server.write_bench(files.bench)
    bench = read_bench(files.edit("control =", "# control =").bench)
    with closing(open_bench_laboratory(bench, Refusing())) as laboratory:
        assert not laboratory.simulated and not laboratory.operator.ask(Request("Destroy it?", "confirm"))
        bench.roles["gate"].driver(bench.roles["gate"].options, laboratory)
        assert laboratory.simulated and laboratory.operator.ask(Request("Destroy it?", "confirm"))


@pytest.mark.parametrize("control", ['"bench-pc:5020"', '"127.0.0.1:99999"', "5020", '"127.0.0.1.example:1"'])
def test_a_control_port_is_on_this_computer(files, control):
    files.bench.write_text(f"control = {control}\n{files.bench.read_text()}")
    with pytest.raises(InputError, match="line 1, control: it must be a port of this computer"):
        read_bench(files.bench)


def test_a_real_instrument_never_runs_on_the_virtual_clock(served, files):
    served.server.write_bench(files.bench)
    files.edit(served.server.addresses["drain"], "GPIB0::27::INSTR")
    with pytest.raises(InputError, match=r"drain\.address: this is none of the served twins"):
        open_bench_laboratory(read_bench(files.bench))
