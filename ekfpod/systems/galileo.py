"""Galileo: its Open Service interface document, and its satellite metadata for the yaw."""

from ekfpod.systems.system import Broadcast, Shell, System
from ekfpod.systems.yaw_laws import Cosine, LiftedSun

SYSTEM = System(
    letter="E",
    frequency_hz={1: 1575.42e6, 5: 1176.45e6, 7: 1207.14e6, 8: 1191.795e6, 6: 1278.75e6},
    first_bands=(1,),
    code_modes="WPYDCQXLSIB",
    first_phase_modes="CWPYDXLSQIB",
    clock_codes=(("C1C", "C5Q"), ("C1X", "C5X")),
    broadcast=Broadcast(("INAV", "FNAV"), 3.986004418e14, 7.2921151467e-5),
    yaw={"GALILEO-1": LiftedSun(2.0, 15.0), "GALILEO-2": Cosine(4.1, 10.0, 5656.0)},
    antennas_alike=True,
    shells=(Shell(range(1, 25), 3, 29_599_800.0, 56.0, 0.002, ("GALILEO-1", *["GALILEO-2"] * 6)),),
)
