"""One made-up cell, 2 Ah and 50 mOhm, as each maker's software would export its tests."""

from datetime import datetime, timedelta

import numpy as np

from evencell.cells import load_cell

OHM = 0.05
CURRENT_A = np.array([0.0] * 3 + [-0.2] * 20 + [0.0] * 2)
TIME_S = np.cumsum(np.where(CURRENT_A, 1800.0, 300.0)) - 300
SOC = 1 + np.cumsum(CURRENT_A) / 4
VOLTAGE_V = (load_cell("ncr18650pf").ocv(SOC) + OHM * CURRENT_A).round(4)
FREQUENCY_HZ = np.geomspace(1e3, 0.01, 11)
IMPEDANCE_OHM = 0.02 + 0.03 / (1 + 1j * FREQUENCY_HZ) + 0.002 / np.sqrt(1j * FREQUENCY_HZ)
START = datetime(2024, 2, 1, 18)


def lasting(seconds):
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}"


def series(head, row, foot=""):
    """`row` is a template for the fields below."""
    rows = (
        row.format(
            n=n,
            s=s,
            min=s / 60,
            h=s / 3600,
            serial=45000 + s / 86400,
            hms=lasting(s),
            step=lasting(s % 7200),
            date=START + timedelta(seconds=s),
            v=v,
            ewe=v + 0.25,
            a=a,
            ma=a * 1e3,
            size=abs(a),
            md="D" if a else "R",
        )
        for n, (s, v, a) in enumerate(zip(TIME_S, VOLTAGE_V, CURRENT_A, strict=True), start=1)
    )
    return "\n".join([head, *rows, foot])


def spectrum(head, row, foot=""):
    rows = (
        row.format(f=f, re=z.real, im=z.imag, mre=z.real * 1e3, mim=z.imag * 1e3)
        for f, z in zip(FREQUENCY_HZ, IMPEDANCE_OHM, strict=True)
    )
    return "\n".join([head, *rows, foot])


PLAIN = series("Time(s),Voltage(V),Current(A)", "{s},{v},{a}")
SERIES = {
    "Arbin without units": series(
        "Data_Point,Test_Time,DateTime,Step_Time,Current,Voltage", "{n},{s},1.7e9,0,{a},{v}"
    ),
    "Maccor in seconds": series(
        "Today's Date 03/02/2024\nRec#\tStep\tTest (Sec)\tStep (Sec)\tAmps\tVolts\tState\tDPt Time",
        "{n}\t1\t{s}\t0\t{a}\t{v}\t{md}\t{date:%m/%d/%Y %H:%M:%S}",
    ),
    "Maccor in days and unsigned": series(
        "Rec\tStep\tTestTime\tCurrent [A]\tVoltage [V]\tMd", "{n}\t1\t  0d {hms}.00\t{size}\t{v}\t{md}"
    ),
    "Maccor in minutes": series("Rec\tStep\tTestTime\tmAmps\tVolts", "{n}\t1\t{min}\t{ma}\t{v}"),
    "Maccor with a unit that only its dates show": series(
        "Rec\tStep\tTestTime\tAmps\tVolts\tDPT Time", "{n}\t1\t{s}\t{a}\t{v}\t{date:%d-%b-%y %I:%M:%S %p}"
    ),
    "Neware in layers": series(
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)\n,Step Index,Step Type,Step Time\n"
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V)\n1,0,2,0,0,7,1,9,9",
        ",,{n},{step},{hms},{a},{v}\n,{n},CC DChg,10:00:00,2.0,7.3,3.1",
    ),
    "Neware with only the step's time and a date": series(
        "Record ID,Time,Cur(mA),Vol(V),Realtime", "{n},{step}:000,{ma},{v},{date}"
    ),
    "BioLogic after its settings": series(
        "BT-Lab ASCII FILE\nlim1_type   Time   Ecell   I\nlim1_value  10.0  3.0  1.0\ntime/s\tEcell/V\tI/mA",
        "{s}\t{v}\t{ma}",
    ),
    "BioLogic with empty impedance columns": series(
        "time/s;Ecell/V;I/mA;|I|/A;T/°C;freq/Hz;Re(Z)/Ohm;-Im(Z)/Ohm",
        "{date:%m/%d/%Y %H:%M:%S.%f};{v};{ma};0;25;0;0;0",
    ),
    "BioLogic with three electrodes": series(
        "time/s\tEwe/V\tEce/V\tI/mA\tEwe-Ece/V\ttime/h", "{s}\t{ewe}\t0.25\t{ma}\t{v}\t{h}"
    ),
    "BioLogic without their difference": series("time/s\tEwe/V\tEce/V\tI/mA", "{s}\t{ewe}\t0.25\t{ma}"),
    "Basytec": series(
        "~Resultfile from Basytec\n~\n~Time[h]\tt-Step[h]\tCommand\tU[V]\tI[A]", "{h}\t0\tPause\t{v}\t{a}"
    ),
    "Digatron": series(
        "Time Stamp;Status;Prog Time;Voltage;Current;AhAccu\n;;;[V];[A];[Ah]", "{date};DCH;{hms}.000;{v};{a};"
    ),
    "Novonix through a spreadsheet": series(
        '[Data]\n"Date and Time,Run Time (h),Step Time (h),Current (A),Potential (V)"',
        '"{date:%Y-%m-%d %I:%M:%S %p},{h},0,{a},{v}"',
    ),
    "Gamry": series(
        "EXPLAIN\nCURVE\tTABLE\n\tPt\tT\tVf\tIm\n\t#\ts\tV vs. Ref.\tA",
        "\t{n}\t{s}\t{v}\t{a}",
        "EOC\t1\t2\t3",
    ),
    "Autolab": series("Time (s);WE(1).Potential (V);WE(1).Current (A)", "{s};{v};{a}"),
    "dates as a spreadsheet's numbers": series("Date,U/V,I/A", "{serial},{v},{a}"),
    **{
        f"dates as {form}": series("Date;U/V;I/A", f"{{date:{form}}};{{v}};{{a}}")
        for form in (
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d.%m.%y %H:%M:%S",
            "%Y/%m/%d %H:%M:%S,000",
            "%b %d, %Y %H:%M:%S",
            "%H:%M:%S",
        )
    },
}

_ZPLOT = "Freq(Hz)  Ampl  Time(Sec)  Z'(a)  Z''(b)"
SPECTRA = {
    "Autolab": spectrum(f'"Z60W Data File"\n11\n"  {_ZPLOT}"', "{f},0,0,{re},{im}"),
    "ZPlot": spectrum(
        "ZPLOT2 ASCII\n" + _ZPLOT.replace("  ", "\t") + "\nEnd Comments", "{f}\t0\t0\t{re}\t{im}"
    ),
    "Digatron with messages": spectrum(
        "Status;Voltage;Zreal1;Zimg1;ActFreq\n;[V];[EIS];[EIS];[EIS]" + "\nMSG;;;;" * 5,
        "EIS;3.7;{mre};{mim};{f}",
    ),
    "Gamry between two other tables": spectrum(
        "EXPLAIN\nOCVCURVE\tTABLE\n\tPt\tT\tVf\n" + "\t0\t1\t3.7\n" * 600 + "ZCURVE\tTABLE\n"
        "\tPt\tFreq\tZreal\tZimag\n\t#\tHz\tohm\tohm",
        "\t0\t{f}\t{re}\t{im}",
        "FRACURVE\tTABLE\n\t0\t5\t5\t5",
    ),
    "VersaStudio": spectrum(
        "<Segment1>\nDefinition=Segment #, E(V), Elapsed Time(s), Frequency(Hz), Z Real, Z Imag, 0",
        "0,0,1,{f},{re},{im}",
        "</Segment1>\n1,2,3,4,5,6,7,8,9",
    ),
}
