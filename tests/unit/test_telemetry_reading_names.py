"""Column names as the makers of loggers and portals write them, in four languages."""

import pytest

from pvscope.telemetry.headers.meanings import recognise_column

# For each quantity and unit, headers with a semicolon between them.
KNOWN = {
    (
        "poa_global",
        "",
    ): """POA; G_POA; Gpoa; GTI; Irradiance; POA Irradiance;
        plane_of_array; IntSolIrr; ExlSolIrr; Einstrahlung; Globalstrahlung Modulebene; Irraggiamento;
        Irradianza piano moduli; Radiación solar; Irradiancia plano inclinado; SolarRadiation; G; G_M0;
        GlobInc; global_tilted_irradiance; Tilted irradiance""",
    (
        "poa_global",
        "W/m²",
    ): """POA (W/m²); G(i) [W/m2]; Irradiance W/m^2; poa_wm2;
        poa_w_m2; POA [W m-2]; Gmod (W/m2); Bestrahlungsstärke in W/m²; Solar Radiation - W/m^2;
        POA [W/mÂ²]; Irr (W/sqm); POA (W/m?); SlrW_Avg (W/m^2);
        Global irradiance on the module plane (W/m2); Irraggiamento [W/mq]; poa_global (W/m2);
        Irradiance(W/㎡)""",
    (
        "poa_global",
        "kW/m²",
    ): "POA (kW/m²); irradiance_kW_m2; poa_kwm2; Irradiancia [kW/m2]; poa_global_kw_m2; POA kW per m2",
    ("poa_global", "Wh/m²"): "Insolation (Wh/m2)",
    ("poa_rear", ""): """poa_rear; Rear irradiance; POA_back; RPOA; G_rear; Einstrahlung Rückseite;
        GPOA rear; Irradiancia trasera; Irraggiamento posteriore; backside_irradiance;
        Rückseiteneinstrahlung""",
    (
        "horizontal irradiance",
        "",
    ): "GHI; Globalstrahlung; Global Horizontal Irradiance; Radiación global horizontal; GlobHor",
    (
        "temp_air",
        "",
    ): """Tamb; T_amb; Ta; T_air; AirTemp; Ambient;
        ambient_temperature; TmpAmb; Lufttemperatur; T2m; Außentemperatur; Umgebungstemperatur;
        Temperatura ambiente; Temperatura aria; Temperatura del aire; T_U0; Temp. esterna;
        Temperatura exterior; Outside Temp; temperature_2m; Dry-bulb; TAMB; AMBTEMP; Temp Out; Tamb 2""",
    (
        "temp_air",
        "°C",
    ): """Air temperature (°C); AirTC_Avg; temp_air_c;
        Ambient [degC]; Tamb ºC; T amb (deg C); Ambient temp(℃)""",
    (
        "temp_air",
        "°F",
    ): """Ambient (°F); ambient_temp_f; AmbientTempF;
        Air Temp [deg F]; temp_air (F); Air temp - °F; air_temperature_fahrenheit; Tamb_degF; AirTF_Avg;
        Tamb°F; temp_air_F; TEMP_AIR_F; Ambient Temp (Â°F); Tair F 2""",
    ("temp_air", "K"): "Tamb [K]; temp_air_k; Air temperature (Kelvin); Lufttemperatur in K",
    (
        "temp_module",
        "",
    ): """Tmod; T_module; Tm; ModuleTemp; TmpMdul;
        Modultemperatur; Temperatura modulo; T_BOM; Tcell; Temperatura del módulo; Temperatura pannello;
        Panel temperature; PV Temperature; Back of module temp; TPV; Zelltemperatur; Temperatura célula;
        Module temperature A; Backsheet temp; T_M0; Temp. moduli; MODTEMP""",
    ("temp_module", "°F"): "Module (°F); module_temp_f; PanelTempF; Module Temp 1 [F]; module_temp_f_1",
    (
        "wind_speed",
        "",
    ): """Wind; WS; WindSpeed; wind_speed_10m; WindVel; Windgeschwindigkeit; Velocità del vento;
        Velocidad del viento; v_wind; Vel. viento; WS10m; wspd; Wind Speed Avg; VV""",
    ("wind_speed", "m/s"): "Wind (m/s); WS_ms_Avg; wind_m_s; wind_speed_mps; Wind [m s-1]; WS_ms_S_WVT",
    (
        "wind_speed",
        "km/h",
    ): "Wind (km/h); wind_kmh; wind_speed_km_h; Viento km/h; WindSpeedKmh; wind_kph; windspeedKMH",
    ("wind_speed", "mph"): "Wind Speed (mph); WindSpeedMPH; windspeedmph; wind_speed_mph; Wind - mph",
    ("wind_speed", "knots"): "Wind (kn); wind_speed_kt; Wind [knots]",
    (
        "power_ac",
        "",
    ): "Pac; P_AC; AC_POWER; Power; Leistung; Wirkleistung; Potenza attiva; Potencia CA; ActivePower",
    ("power_ac", "W"): "Pac (W); power_w; AC-Leistung [W]; Production (W); Potenza [W]",
    (
        "power_ac",
        "kW",
    ): """Pac [kW]; power_ac_kw; Active power(kW); Potencia activa kW; PV-Erzeugung / Mittelwerte [kW];
        kW; AC_kW; kWac; Meter KW; PowerKW; power_kw_avg; Inverter output (kW); Power (kW AC)""",
    ("power_ac", "MW"): "Plant power (MW); power_mw",
    ("power_dc", ""): "Pdc; DC_POWER; Pmpp; P_max; DC-Leistung; Potenza CC; Potencia DC; Pmp",
    ("power_dc", "kW"): "Pdc (kW); dc_kw; kWdc",
    (
        "current_dc",
        "",
    ): "Idc; DC current; String 3 current; Stringstrom 1; Corrente stringa 2; Corriente CC; Impp",
    (
        "energy",
        "kWh",
    ): "Yield (kWh); Ertrag [kWh]; Energia prodotta (kWh); energy_kwh; Energía (kWh); E-Total kWh",
}
NOT_OURS = """DNI; DHI (W/m2); Diffuse irradiance; Direktstrahlung; Irradiancia difusa; Albedo;
    UV irradiance; Clear sky POA; POA_max; POA Std; poa_global_flag; Irradiance loss;
    Inverter temperature; Cabinet temp (°C); Heatsink temperature; Wechselrichtertemperatur;
    Temperatura inverter; Temperatura interna; Dew point (°C); PTemp_C; Battery temperature;
    Transformer oil temp; Inverter module temperature; IGBT module temp; temp_module_estimated;
    temp_module_low; temp_module_high; Module temperature (modelled); Tamb_max; Wind chill;
    Wind direction; WindDir; wind_gust; Windrichtung; Windböen; Dirección del viento; Raffica vento;
    Wind max; wind_deg; Wind (°); Expected power; Reactive power (kvar); Blindleistung; Potenza reattiva;
    Apparent power; Power factor; Power limit (kW); Rated power; Consumption (kW); Verbrauch [W];
    Battery power; Load power; AC current; Grid current (A); Power L1; Voltage; Humidity;
    Temperature coefficient; window; Power (%); Pyranometer temperature; Soiling ratio; Power supply;
    Performance ratio; Irradiance sensor temperature (°C)"""


def headers(text):
    return [header.strip() for header in text.split(";")]


def meaning(header):
    found = recognise_column(header)
    return found and (found.quantity, found.unit.symbol if found.unit else "")


@pytest.mark.parametrize(("expected", "text"), KNOWN.items(), ids=[" ".join(key) for key in KNOWN])
def test_a_header_tells_its_quantity_and_unit(expected, text):
    assert {header: meaning(header) for header in headers(text) if meaning(header) != expected} == {}


def test_a_look_alike_is_not_taken_for_the_real_thing():
    assert {header: meaning(header) for header in headers(NOT_OURS) if meaning(header)} == {}
