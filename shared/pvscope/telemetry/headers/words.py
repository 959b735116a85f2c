"""The vocabulary of column names, in English, German, Italian and Spanish.

Patterns are matched against the output of `name_words`, except DEVICE, which takes the raw name. `\\w*` lets
a stem match within a German compound. An OTHER_ pattern rules a column out, and an _ALONE pattern identifies
a temperature without the word "temperature".
"""

import re

from pvscope.tables.lines import normalise_name


def name_words(name: str) -> str:
    """Split a name into lower-case words without accents: "ModTemp1_Avg" becomes "mod temp 1 avg"."""
    # Remove an averaging period, such as "15 min", and a trailing channel id.
    name = re.sub(r"(?i)(?<![a-z\d])\d+[ -]?min(?:ute)?s?\b|_+\d{3,}$", " ", name)
    name = re.sub(r"(?<![A-Z])[kM]Wh?", lambda unit: f" {unit[0].lower()}", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.sub(r"(?<=\d)(?=[^\d ])|(?<=[^\d ])(?=\d)", " ", normalise_name(name))


def _any(*alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(alternatives)})\b")


NOT_MEASURED = _any(
    r"expect\w*|exp|estimat\w*|est|model|modell?ed|predict\w*|pred|forecast\w*|simul\w*|sim|theor\w*|target",
    r"budget|clear ?sky|set ?point|limit\w*|rated|nominal\w*|nenn\w*|installed|capacity|soll\w*|erwart\w*",
    r"prognos\w*|attes[ao]|stimat[ao]|previst[ao]|esperad[ao]|estimad[ao]|teoric[ao]|normali[sz]\w*|norm",
    r"specific|spez\w*|coeff?\w*|corrected|corr|stc|noct|ratio|loss\w*|delta|diff|difference|error|residual",
    r"uncertainty|flags?|status|qc|quality|valid|alarm|count|units?(?! \d)|einheit|height|serial|threshold",
)
NOT_THE_MEAN = _any(
    r"max|min|maxim\w+|minim\w+|massim[ao]|std|stdev|stddev|sd|sigma|dev|deviation|variance|peak|high|low",
    r"hi|lo",
)
FILLER = _any(
    r"avg|average|mean|mittel\w*|medi[ao]|promedio|smp|value|wert|valor[e]?|measured|meas|actual|sensor",
    r"sensore|of|the|in|de|del|della|di|la|el|deg|weather|station|met|meteo|wetter\w*|\d+",
)

TEMPERATURE = _any(r"\w*temp(?:eratur\w*)?|temp[cfk]|tmp\w*|t")
AIR = _any(
    r"t?amb|ambient\w*|t?air\w*|ta|luft\w*|umgebung\w*|a?ussen\w*|auen\w*|aria|estern[ao]|exterior|outdoor",
    r"outside|ambtemp|tempamb|tempair|dry ?bulb|t ?2 m|t ?ext|(?:temp|t) (?:ext|out)|2 m|t u \d|external",
    r"environment\w*|env|tu|tumg",
)
AIR_ALONE = _any(r"tamb\w*|tair|ta|t 2 m|t ext|tumg|dry ?bulb|air t ?[cf]|^ambient\w*$")
MODULE = _any(
    r"t?mod|t?modul\w*|\w+modultemp\w*|modtemp|tempmod|mdul|tm|t?bom|t?back\w*|t?pv|t?panel\w*|pannell[oi]",
    r"placa|rueck\w*|ruck\w*|array|t m \d",
)
CELL = _any(r"t?cells?|celltemp|zell\w*|tzelle|cella|celle|celulas?|celda|tc")
MODULE_ALONE = _any(r"tmod\w*|tm|t?bom|tback\w*|tpv|tpanel|tcell|tzelle")
OTHER_TEMPERATURE = _any(
    r"inv|inve\w+|wr|wechselrichter\w*|cabinet|internal|intern[ao]|interior|innen\w*|inside|indoor|room",
    r"raum\w*|heat ?sink|kuhl\w*|kuehl\w*|igbt|radiator|transformer|trafo\w*|trasformatore|transformador",
    r"batt?\w*|akku\w*|logger|das|cpu|board|pcb|cjc|enclosure|box|case|gehause\w*|gerat\w*|schrank\w*",
    r"\w+schrank\w*|quadro|armario|dew\w*|taupunkt\w*|rocio|rugiada|wet|chill|feels|apparent|index|soil",
    r"ground|boden\w*|suelo|water|sky|oil|ref|refcell|reference|referenz\w*|pyr\w*|cmp|smp \d+|p temp|ptemp",
    r"device|humidity|rh|pressure|irrad\w*",
)

IRRADIANCE = _any(
    r"\w*irrad\w*|irr|irragg\w*|\w*strahlung\w*|radiation|radiazione|radiacion|insola\w*|pyr\w*|piranometro",
    r"[gr]?poa\w*|gti|gii|gt|gpoa|ghi|solar rad|sol rad|srad|^g(?: \d+)?$|plane of array|glob (?:inc|hor)",
    r"g (?:i|m|tilt\w*|mod\w*|eff|h|hor\w*|rear)",
)
IN_PLANE = _any(
    r"g?poa\w*|gti|gii|gt|g [im]|glob inc|g \d\d|plane|tilt\w*|inclin\w*|\w*ebene|geneigt\w*|piano|plano",
    r"modul\w*|mod|array|front",
)
REAR = _any(r"rear\w*|back\w*|rpoa|bpoa|poarear|rue?ck\w*|posterior\w*|retro|traser[ao]")
HORIZONTAL = _any(r"ghi|g h|hor|horiz\w*|orizz\w*")
GLOBAL = _any(r"global\w*")
OTHER_IRRADIANCE = _any(
    r"dni|dhi|dii|gni|bni|dir|dire[ck]t\w*|dirett\w*|beam|diffus\w*|difus\w*|normal|albedo|reflect\w*",
    r"ground|sky|uv\w*|par|net|long ?wave|ir|extra\w*|toa|angle|aoi|azimuth|zenith|temp\w*|upwelling",
)
REFERENCE_CELL = _any(r"ref|refcell|reference|referenz\w*|cell|cella|celula|si")

WIND = _any(r"wind(?!ow|ing)\w*|ws|wspd|wvel|wg|vv|vento|viento|vwind|vw|anemo\w*")
OTHER_WIND = _any(
    r"\w*dir|\w*direction|direzione|direccion|\w*richtung|wd|\w*gusts?|\w*boe?en?|\w*spitze|raffic\w+",
    r"rachas?|rafagas?|chill|windchill|run|angle|bearing|u|power|stow",
)

POWER = _any(
    r"\w*power|pwr|\w*leistung\w*|potenza|potencia|pot|p|p ?[ad]c|p ?c[ac]|k?w ?[ad]c|p ?mpp?|pmax|ppv|pout",
    r"watts?",
)
PRODUCTION = _any(
    r"generat\w*|produc\w*|produz\w*|prodott\w*|output|yield|erzeug\w*|\w*ertrag\w*|generac\w*|generad\w*",
    r"energ\w*|\w*energie|e (?:total|day|today|ac)|eac|export\w*|einspeis\w*|tot wh out",
)
DC = _any(
    r"dc\w*|[piw]dc|kwdc|p?cc|[pi]? ?mpp?t?|pmax|ipmax|ppv|ipv|input|pv \d+|str(?:ing\w*|ang\w*)?|cb",
    r"combiner|array|gleich\w*|continua|ingresso|entrada|eingang\w*|cadena",
)
AC = _any(
    r"ac|ac(?:power|leistung)|[piw]ac|kwac|p?ca|active|wirk\w*|attiva|activa|grid|netz\w*|alternata|alterna"
)
TOTAL = _any(
    r"tot|total\w*|\w*meter|\w*zae?hler|gesamt\w*|sum|summe|plant|site|anlage\w*|contatore|contador|poi"
)
OTHER_ELECTRICAL = _any(
    r"reactiv\w*|reattiva|blind\w*|apparent\w*|aparente|schein\w*|\w*factor|\w*faktor|fattore|pf|cos\w*",
    r"k?var?|consum\w*|\w*verbrauch\w*|load|batt?\w*|akku\w*|charg\w*|discharg\w*|import\w*|\w*bezug\w*",
    r"absorbed|purchas\w*|(?:wh|w) in|phase\w*|phs|fase|l [123]|aux\w*|supply|isc|short|leak\w*|flt|fault",
    r"isolation|insulation|volt\w*|efficiency|frequency|curtail\w*|available|house|home|self|eigen\w*|wind",
    r"revenue|month\w*|annual|year\w*",
)
CURRENT = _any(r"\w*current|\w*strom|corriente|corrente|intensidad|amps?|i|i ?dc|impp?|ipmax|ipv")
COUNTING = _any(
    r"tot|total\w*|counter|cumul\w*|accumul\w*|acumul\w*|lifetime|daily|today|day|tages\w*|gesamt\w*",
    r"\w*zae?hler\w*|giornalier\w+|diari[ao]|reading",
)
DEVICE = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:inverter|inversor|inv|wechselrichter|wr|system|sys|stringa|string"
    r"|strang|str|cadena|mppt|pv|combiner|cb|scb|array|block)[ _#-]{0,2}(?:\d+(?:[.-]\d+)*|(?<=[ _-])[A-Z]\b)"
)

SITE = re.compile(
    r"(?:(?:pv|solar) )?(?:site|plant|system|anlagen?|standort|impianto|sito|planta|sitio"
    r"|instalacion|park|location|project|rand) ?(?:id|name|code|key|no|nr|nummer)?"
    r"|(?:id|nome|nombre) (?:de )?(?:impianto|planta|sitio)"
)
DEVICE_KEY = re.compile(
    r"(?:inverter|inv|device|string|wechselrichter|wr|gerate?|inversor|dispositivo|stringa|equipment|source|serial"
    r"|manage object) ?(?:id|name|key|no|nr|number|nummer|sn|serial)?|sn|seriennummer"
    r"|(?:id|nome|nombre) inver\w+"
)
TIME = _any(
    r"time|date|datetime|timestamp|stamp|ts|dt|epoch|unix\w*|utc|measured on|period|interval|at|datum\w*",
    r"zeit\w*|\w+zeit|\w+datum|data|ora|orario|dataora|fecha\w*|hora|tiempo|tempo|instante|marca temporal",
    r"giorno|tag|dia|day|hour|stunde|[pmce]st|lst|^t$|^index(?: level 0)?$|^unnamed 0$",
    r"[dmy]{2,4} [dmy]{2,3} [dmy]{2,4}|hh mm",
)
OTHER_TIME = _any(
    r"startup|shutdown|sunrise|sunset|process\w*|run\w*|up|operat\w*|betrieb\w*|export\w*|zone|equation",
    r"elapsed|install\w*|commission\w*|max|min|solar|duration|offset|received|inserted|ingest\w*",
)
TIME_PARTS = {
    "year": re.compile(r"year|yr|yyyy|jahr|anno|ano"),
    "month": re.compile(r"month|mo|monat|mese|mes"),
    "day": re.compile(r"day|dy|tag|giorno|dia"),
    "day of year": re.compile(r"doy|day of year|julian day|jday"),
    "hour": re.compile(r"hour|hr|stunde|ora|hora"),
    "minute": re.compile(r"minute|min|minuto|minuti"),
    "second": re.compile(r"second|sec|sekunde|secondo|segundo"),
}
