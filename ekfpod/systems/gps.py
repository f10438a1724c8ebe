"""GPS: IS-GPS-200. Its yaw is from Kouba (2009), Dilssner (2010) and Montenbruck et al. (2026)."""

from ekfpod.systems.system import Broadcast, Shell, System
from ekfpod.systems.yaw_laws import CatchUp, EvenInShadow, LiftedSun, SpinInShadow, Unknown

RADIUS_M = 26_559_700.0
# JPL's estimates for Blocks II and IIA, averaged over 1996 to 2008, for vehicles 13 to 40.
_RATES_DEG_S = (
    *(0.1339, 0.0815, 0.1303, 0.0838, 0.1401, 0.1069, 0.0980, 0.1030, 0.1366, 0.1025),
    *(0.1140, 0.1089, 0.1001, 0.1227, 0.1194, 0.1260, 0.1228, 0.1165, 0.0969, 0.1211),
    *(0.1230, 0.1233, 0.1180, 0.1266, 0.1269, 0.1033, 0.1278, 0.0978),
)
_IN_ORBIT = "BLOCK IIR-M", "BLOCK IIF", "BLOCK IIIA", "BLOCK IIF", "BLOCK IIIA"

SYSTEM = System(
    letter="G",
    frequency_hz={1: 1575.42e6, 2: 1227.60e6, 5: 1176.45e6},
    first_bands=(1,),
    code_modes="WPYDCQXLSIB",
    first_phase_modes="CWPYDXLSQIB",
    clock_codes=(("C1W", "C2W"),),
    biased_modes="DCQXLSIB",
    broadcast=Broadcast(("LNAV",), 3.986005e14, 7.2921151467e-5),
    yaw={
        "BLOCK IIR": CatchUp(0.2),
        "BLOCK IIF": EvenInShadow(CatchUp(0.11, -0.7)),
        "BLOCK III": LiftedSun(5.8, 15.0),
        **{
            f"BLOCK {'II' if n < 22 else 'IIA'} G{n:03}": SpinInShadow(CatchUp(rate, 0.5))
            for n, rate in enumerate(_RATES_DEG_S, 13)
        },
    },
    unknown_yaw=Unknown(blind_in_shadow=True),
    shells=(Shell(range(1, 31), 6, RADIUS_M, 55.0, 0.015, _IN_ORBIT),),
)
