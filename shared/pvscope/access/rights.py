"""Authorisation: the caller's roles and sites, and what each gRPC method and HTTP route requires.

The servers set the current caller for the length of each call. All other code only reads it.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from pvscope.contracts.names import MAX_LABEL, checked_site
from pvscope.errors import ForbiddenError, InputError

UPLOAD, READ, REVIEW, ADMIN = ROLES = ("upload", "read", "review", "admin")
ON_BEHALF = "pvscope-on-behalf-bin"
"""The gRPC header that carries the rights of the original caller when one service calls another."""
_MAX_SITES_IN_MESSAGE = 5


@dataclass(frozen=True)
class Caller:
    name: str = ""
    """The token's name. Empty if the server does not require tokens."""
    roles: frozenset[str] = frozenset(ROLES)
    sites: frozenset[str] | None = None
    """None means every site."""

    def has(self, role: str) -> bool:
        """Return whether the caller has the role. Admin implies every role, and review implies read."""
        return role in self.roles or ADMIN in self.roles or (role == READ and REVIEW in self.roles)

    def check_site(self, site: str) -> None:
        if self.sites is not None and site not in self.sites:
            own = ", ".join(map(repr, sorted(self.sites)[:_MAX_SITES_IN_MESSAGE])) or "none"
            raise ForbiddenError(
                f"Your token is not for the site {site[:MAX_LABEL]!r}. "
                f"Name a site that it is for ({own}), or ask for another token."
            )

    def within(self, other: "Caller") -> "Caller":
        """Return this caller with only the rights that `other` has too."""
        roles = frozenset(role for role in ROLES if self.has(role) and other.has(role))
        limits = [sites for sites in (self.sites, other.sites) if sites is not None]
        return Caller(self.name, roles, frozenset.intersection(*limits) if limits else None)

    def to_header(self) -> bytes:
        """Encode these rights for the on-behalf header. It is empty for an unrestricted, unnamed caller."""
        rights = {"roles": sorted(self.roles), "sites": None if self.sites is None else sorted(self.sites)}
        return b"" if self == Caller() else json.dumps(rights).encode()

    def on_behalf_of(self, header: bytes | None) -> "Caller":
        """Restrict this caller by an on-behalf header. Anyone may send one, as it can only remove rights."""
        if header is None:
            return self
        try:
            rights = json.loads(header)
            sites = None if rights["sites"] is None else frozenset(map(str, rights["sites"]))
            return self.within(Caller(roles=frozenset(rights["roles"]), sites=sites))
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(f"The header {ON_BEHALF} is malformed. Leave it out.") from None


@dataclass(frozen=True)
class Requirement:
    role: str = ""
    """Empty if any valid token will do."""
    all_sites: bool = False
    """True for calls that span sites. Any other call must itself keep to the caller's sites."""
    needs_token: bool = True

    def check(self, who: Caller) -> None:
        if self.role and not who.has(self.role):
            raise ForbiddenError(f"This needs a token with the role {self.role}. Ask for one that has it.")
        if self.all_sites and who.sites is not None:
            raise ForbiddenError("This concerns every site, and your token does not. Ask for one that does.")


NOBODY = Caller(roles=frozenset(), sites=frozenset())
# Outside a call, pvscope itself is at work, and has every right.
_CALLER = ContextVar("caller", default=Caller())  # noqa: B039  A Caller is frozen.

PUBLIC = Requirement(needs_token=False)
FULL_ADMIN = Requirement(ADMIN, all_sites=True)

_NAMES_BY_REQUIREMENT = {
    PUBLIC: (
        *("Health/Check", "Health/Watch"),
        *("GET /login", "POST /login", "POST /logout", "GET /static/{name}"),
    ),
    # These only compute on what the caller sends, and store nothing.
    Requirement(): (
        *("ServerReflection/ServerReflectionInfo", "Health/List"),
        *("ElClassifierService/ClassifyCells", "ElClassifierService/AnalysePhoto"),
        *("IrHotspotService/ClassifyCrops", "IrHotspotService/AnalyseFrame"),
        *("IrHotspotService/ReadPixels", "IrHotspotService/FindSpots", "IrHotspotService/SweepSpots"),
        *("PowerEstimatorService/EstimateFromEl", "PowerEstimatorService/EstimateFromIr"),
        *("StereoCodecService/Encode", "StereoCodecService/Decode"),
    ),
    Requirement(UPLOAD): (
        *("IngestService/Upload", "IngestService/GetOutcome", "IngestService/StorePlant"),
        *("IngestService/StreamTelemetry", "POST /api/v1/telemetry"),
        *("GET /upload", "POST /upload", "POST /upload/plan", "POST /upload/group", "POST /upload/outcomes"),
    ),
    Requirement(READ): (
        *("ThermalEstimatorService/EstimateBatch", "ThermalEstimatorService/EstimateStream"),
        "ThermalEstimatorService/GetModel",
        *("ReporterService/ListFiles", "ReporterService/ListFindings"),
        *("ReporterService/GetSummary", "GET /api/v1/summary"),
        *("ReporterService/ListHistories", "GET /api/v1/histories"),
        *("ReporterService/ListUnmatchedPhotos", "GET /api/v1/unmatched-photos"),
        *("ReporterService/ListTelemetrySites", "GET /api/v1/telemetry-sites"),
        *("ReporterService/ReadTelemetry", "GET /api/v1/telemetry.csv"),
        *("ReporterService/ListStereoPairs", "GET /api/v1/stereo-pairs", "GET /api/v1/stereo/{file_name}"),
        *("TelemetryDaysService/ListTelemetryDays", "GET /api/v1/telemetry-days"),
        *("ConsoleService/ListInspections", "GET /api/v1/inspections"),
        *("ConsoleService/GetOverview", "GET /api/v1/overview"),
        *("ConsoleService/ListRollups", "GET /api/v1/rollups"),
        *("ConsoleService/SearchFindings", "GET /api/v1/findings"),
        *("ConsoleService/GetFinding", "GET /api/v1/findings/{id}"),
        *("ConsoleService/SearchFiles", "GET /api/v1/files"),
        *("ConsoleService/GetCapture", "GET /api/v1/files/{capture_id}"),
        *("ConsoleService/GetPicture", "GET /api/v1/files/{capture_id}/pictures/{name}"),
        *("ConsoleService/ListReviews", "GET /api/v1/reviews"),
        *("PlantMapService/GetMap", "GET /api/v1/map"),
        *("WorkbenchService/StepFrames", "GET /api/v1/frames/step"),
        *("WorkbenchService/GetFramePixels", "GET /api/v1/frames/{capture_id}/pixels"),
        *("WorkbenchService/TrySpots", "GET /api/v1/frames/{capture_id}/spots"),
        *("WorkbenchService/GetSweep", "GET /api/v1/frames/{capture_id}/sweep"),
        *("ExportService/GetOrder", "GET /api/v1/order"),
        *("ExportService/ExportFile", "GET /report.html", "GET /api/v1/report", "GET /api/v1/report.pdf"),
        *("GET /api/v1/findings.csv", "GET /api/v1/findings.xlsx", "GET /api/v1/findings.geojson"),
        *("LearningService/ListAccuracy", "GET /api/v1/models/accuracy"),
        *("LearningService/ListSample", "GET /api/v1/models/sample"),
        *("LearningService/ListLabels", "GET /api/v1/models/labels", "LearningService/GetOriginalPart"),
        *("GET /", "GET /rollups", "GET /map", "GET /findings", "GET /findings/{finding_id}"),
        *("GET /files", "GET /files/{capture_id}", "GET /workbench", "GET /telemetry", "GET /stereo"),
        "GET /export",
    ),
    Requirement(REVIEW): (
        *("ConsoleService/AddReview", "POST /api/v1/reviews"),
        *("POST /findings", "POST /findings/{finding_id}", "POST /files/{capture_id}"),
        *("WorkbenchService/ApplySpots", "POST /api/v1/frames/spots"),
        *("ExportService/SetOrder", "POST /api/v1/order", "POST /export", "POST /export/order-file"),
    ),
    Requirement(ADMIN): (
        *("ThermalEstimatorService/FitModel", "ThermalEstimatorService/SetModel"),
        *("OperationsService/Reanalyse", "POST /api/v1/operations/reanalyse"),
    ),
    Requirement(READ, all_sites=True): (
        "GET /metrics",
        *("LearningService/ListModels", "GET /api/v1/models", "GET /models", "LearningService/GetModelFile"),
    ),
    Requirement(REVIEW, all_sites=True): ("PowerEstimatorService/RecordMeasurement",),
    FULL_ADMIN: (
        *("ReporterService/ListDeadLetters", "ReporterService/ReplayDeadLetters"),
        *("LearningService/AdminAddModel", "LearningService/AdminUseModel"),
        *("OperationsService/Prune", "POST /api/v1/operations/prune"),
    ),
}
REQUIREMENTS = {name: requirement for requirement, names in _NAMES_BY_REQUIREMENT.items() for name in names}


def current_caller() -> Caller:
    return _CALLER.get()


def authorised_site(name: str) -> str:
    """Validate a site's name and return it. Raises ForbiddenError unless the caller may use that site."""
    site = checked_site(name)
    current_caller().check_site(site)
    return site


@contextmanager
def acting_as(who: Caller) -> Iterator[None]:
    reset_token = _CALLER.set(who)
    try:
        yield
    finally:
        _CALLER.reset(reset_token)


def requirement_for(name: str) -> Requirement:
    """Look up "GET /files/{capture_id}" or "IngestService/Upload". Anything unlisted needs FULL_ADMIN."""
    return REQUIREMENTS.get(name, FULL_ADMIN)


def short_method_name(method: str) -> str:
    """Shorten "/pvscope.v1.IngestService/Upload" to "IngestService/Upload"."""
    return method.rpartition(".")[2]
