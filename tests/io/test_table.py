import re

import numpy as np
import pytest

import lmiform as lf

HERTZ = np.array([1.5, 20.0, 1250.0, 30000.0])
RESPONSE = 3000 / (2j * np.pi * HERTZ + 700) ** 2 * (2j * np.pi * HERTZ + 10)
VALUES = {
    "hz": HERTZ,
    "khz": HERTZ / 1e3,
    "ghz": HERTZ / 1e9,
    "w": 2 * np.pi * HERTZ,
    "re": RESPONSE.real,
    "im": RESPONSE.imag,
    "minus": -RESPONSE.imag,
    "mag": abs(RESPONSE),
    "db": 20 * np.log10(abs(RESPONSE)),
    "deg": np.angle(RESPONSE, deg=True),
    "rad": np.angle(RESPONSE),
    "i": np.arange(1, 5),
}

pytestmark = pytest.mark.filterwarnings("error::lmiform.LmiformWarning")


def table(heading, row):
    rows = [
        row.format(**{name: values[k].item() for name, values in VALUES.items()}) for k in range(len(HERTZ))
    ]
    return "\n".join([heading, *rows]) + "\n"


CLEAN = table("Frequency (Hz),Magnitude (dB),Phase (deg)", "{hz},{db},{deg}")


@pytest.fixture
def load(tmp_path):
    def load(text, *, encoding="utf-8", **options):
        (tmp_path / "sweep.csv").write_bytes(text.encode(encoding))
        return lf.load(tmp_path / "sweep.csv", **options)

    return load


def assert_right(samples):
    assert samples.omega == pytest.approx(2 * np.pi * HERTZ, rel=1e-9)
    assert samples.response.ravel() == pytest.approx(RESPONSE, rel=1e-9)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("freq_hz,re,im", "{hz},{re},{im}"),
        ("omega,real,imag", "{w},{re},{im}"),
        ("w [rad/s];Re(G);Im(G)", "{w};{re};{im}"),
        ("frequency_rad_per_s,MagDb,PhaseRad", "{w},{db},{rad}"),
        ("FREQUENCY (KHZ)\t|H|\targ H (°)", "{khz}\t{mag}\t{deg}"),
        ("f/GHz,S11 Log Mag(dB),S11 Phase(°)", "{ghz},{db},{deg}"),
        ("Frequency Hz Magnitude dB Phase deg", "{hz} {db} {deg}"),
        ("# Frequency (Hz) Real part Imaginary part", "{hz:.18e} {re:.18e} {im:.18e}"),
        ("% frequency in Hz   gain in dB   phase in degrees", "  {hz}   {db}   {deg}"),
        ("# omega, re, im", "{w} {re} {im}"),
        ("* Measured 2024\n* Freq(Hz) SPL(dB) Phase(degrees)", "{hz} {db} {deg}"),
        ("Frequenz [Hz];Betrag [dB];Phase [°]", "{hz};{db};{deg}"),
        ("Fréquence (Hz);Module (V/V);Phase (degrés)", "{hz};{mag};{deg}"),
        ("Sweep of 3 May\nPoints,4,1,2\n\nFrequency,Gain,Phase\nHz,dB,deg", "{hz},{db},{deg}"),
        ("Hz,dB,deg", "{hz},{db},{deg},"),
        (",Phase (deg),Note,Gain (dB),Freq (Hz),Coherence", "{i},{deg},run 3 of 4,{db},{hz},0.99"),
        ("#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)", "{i}, {hz}, 0.2, {db}, {deg}"),
        ("Frequency (Hz),Ch 1 Magnitude (dB),Ch 2 Magnitude (dB),Ch 2 Phase (deg)", "{hz},0,{db},{deg}"),
        ("freq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\t|Z|/Ohm\tPhase(Z)/deg", "{hz}\t{re}\t{minus}\t{mag}\t{deg}"),
        ("Freq(Hz),Z'(a),Z''(b)", "{hz},{re},{im}"),
        ("!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S21(REAL),S21(IMAG)", "{hz},{re},{im}"),
        ('"f_hz" "re" "im"', '"{i}" {hz} {re} {im}'),
        ('sep=;\n"Frequency\n(Hz)";"Real";"Imag"', '="{hz}";"{re}";{im}'),
        ("Freq.\tV(out)", "{hz:.14e}\t({db:.14e}dB,{deg:.14e}°)"),
        ("Freq.\tV(out)", "{hz:.14e}\t{re:.14e},{im:.14e}"),
        ("RBW (Hz),Power (W),f (Hz),omega,re,im", "10,{i},{hz},{w:.4g},{re},{im}"),
        ("f_hz,Re G(1,1),Im G(1,1)", "{hz},{re},{im}"),
        ("Temp (°C),f_hz,SNR (dB),Gain (dB),Phase (°)", "20,{hz},{i},{db},{deg}"),
        ("omega,H", "{w},({re}{im:+}j)"),
        ("Frequency,Gain,Phase", "{khz} kHz,{db} dB,{deg}°"),
        ("| f (Hz) | Re | Im |\n|---|---|---|", "| {hz} | {re} | {im} |"),
        ("f (Hz),Re,Im", '"{hz:,.2f}",{re},{im}'),
    ],
)
def test_tables_as_tools_write_them(load, heading, row):
    assert_right(load(table(heading, row)))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: (
            text.replace(",", ";").replace(".", ",").replace("1250,0", "1.250").replace("30000", "30.000")
        ),
        lambda text: text.replace(",", "\t").replace(".", ",").replace("30000", "30\xa0000"),
        lambda text: text.replace(",", "  ").replace(".", ","),
        lambda text: re.sub(r"[-0-9.]+", lambda found: f'"{found[0].replace(".", ",")}"', text),
        lambda text: re.sub(r"-([0-9.]+)", r"(\1)", text),
        lambda text: text.replace("\n", "\r\r\n,,\r\n").replace("-", "−") + "END\x1a",
        lambda text: text.replace("\n", "\r"),
        lambda text: (
            text.replace("\n1250", "\n# range 2\n" + text.partition("\n")[0] + "\n1250") + "Mean,1,2\n"
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_tables_as_spreadsheets_save_them(load, change, encoding):
    assert_right(load(change(CLEAN), encoding=encoding))


def test_each_column_keeps_its_own_decimal_mark(load):
    samples = load("omega;re;im\n1,5;0.25;1\n1.000;1.125;2")
    assert (samples.omega.tolist(), samples.response.real.ravel().tolist()) == ([1.5, 1000], [0.25, 1.125])


def test_a_degree_sign_in_a_code_page(load):
    assert_right(load(CLEAN.replace("deg", "°"), encoding="cp1252"))


@pytest.mark.parametrize(
    ("heading", "row", "columns"),
    [
        ("", "{hz} {re} {im}", "hz,re,im"),
        ("frequency,re,im", "{hz},{re},{im}", "hz"),
        ("n,freq,re,im", "{i},{w},{re},{im}", ",rad/s"),
        ("f (Hz),gain (dB),phase", "{hz},{db},{rad}", "hz,db,rad"),
    ],
)
def test_what_is_ambiguous_is_refused_with_an_option_that_settles_it(load, heading, row, columns):
    with pytest.raises(lf.InputError, match=f"columns='{columns}'"):
        load(table(heading, row))
    assert_right(load(table(heading, row), columns=columns))


@pytest.mark.parametrize(
    ("heading", "row", "columns"),
    [
        ("f_hz,mag,phase_deg", "{hz},{mag},{deg}", "hz,mag"),
        ("f_hz,gain,phase_deg", "{hz},{db},{deg}", "hz,db"),
        ("f_hz,gain_db,phase", "{hz},{db},{deg}", "hz,db,deg"),
    ],
)
def test_a_unit_that_is_inferred_is_announced(load, heading, row, columns):
    with pytest.warns(lf.LmiformWarning, match=f"columns='{columns}' to confirm"):
        assert_right(load(table(heading, row)))
    assert_right(load(table(heading, row), columns=columns))


def test_channels_are_placed_by_their_names(load):
    heading = "f_hz," + ",".join(f"{part} S{name}" for part in ("re", "im") for name in (11, 21, 12, 22))
    assert load(f"{heading}\n1,1,2,3,4,5,6,7,8").response[0].tolist() == [[1 + 5j, 3 + 7j], [2 + 6j, 4 + 8j]]
    with pytest.warns(lf.LmiformWarning, match="2 outputs of one input"):
        assert load("f_hz,x re,x im,y re,y im\n1,1,2,3,4").response[0].tolist() == [[1 + 2j], [3 + 4j]]


def test_gaps_and_second_sweeps_are_announced(load):
    with pytest.warns(lf.LmiformWarning, match="missing value.*lines 2, 3"):
        assert_right(load(CLEAN.replace("\n1.5", "\n0.5,NaN,3\n1,,4\n1.5")))
    with pytest.warns(lf.LmiformWarning, match="several sweeps"):
        load(CLEAN + table("Step 2", "{hz},0,0"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "40000,-3", "Line 6 has too few"),
        (CLEAN.replace("\n20.0", "\n#DIV/0!"), "Line 3, column 1"),
        (CLEAN.replace("\n30000.0", "\n3OOOO"), "Line 5, column 1"),
        (CLEAN.replace(".", ","), "both separators and decimal marks"),
        (CLEAN + table("f (kHz),gain (dB),phase (deg)", "{khz},{db},{deg}"), "another table"),
        (table("f (Hz),gain (dB)", "{hz},{db}"), "1 magnitude and 0 phase"),
        (table("f (Hz),abs,deg", "{hz},{db},{deg}"), "cannot be negative"),
        ("f (Hz)\tre\tim\n1,250\t1\t2\n2,500\t3\t4", "decimal mark or grouped"),
        (table("Speed (rpm),Frequency,re,im", "{i},{hz},{re},{im}"), "different frequencies"),
        (table("time (s),x,y", "{hz},{db},{deg}"), "No column is marked as the frequency"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named_with_their_place(load, text, message):
    with pytest.raises(lf.InputError, match=message):
        load(text)
