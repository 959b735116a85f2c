"""What each gRPC call and each HTTP route needs. One that is not listed needs admin, for all sites."""

from dataclasses import dataclass

from pvscope.access import ADMIN, READ, REVIEW, UPLOAD, Caller
from pvscope.errors import ForbiddenError


@dataclass(frozen=True)
class Need:
    role: str = ""
    """Empty where any token will do."""
    all_sites: bool = False
    """For what spans sites. Otherwise the call itself keeps to the caller's."""
    token: bool = True

    def check(self, who: Caller) -> None:
        if self.role and not who.has(self.role):
            raise ForbiddenError(f"This needs a token with the role {self.role}. Ask for one that has it.")
        if self.all_sites and who.sites is not None:
            raise ForbiddenError("This concerns every site, and your token does not. Ask for one that does.")


NOTHING = Need(token=False)
EVERYTHING = Need(ADMIN, all_sites=True)

_BY_NEED = {
    NOTHING: (
        *("Health/Check", "Health/Watch"),
        *("GET /login", "POST /login", "POST /logout", "GET /static/{name}"),
    ),
    # These answer from what the caller sends, and store nothing.
    Need(): (
        *("ServerReflection/ServerReflectionInfo", "Health/List"),
        *("ElClassifierService/ClassifyCells", "ElClassifierService/AnalysePhoto"),
        *("IrHotspotService/ClassifyCrops", "IrHotspotService/AnalyseFrame"),
        *("IrHotspotService/ReadPixels", "IrHotspotService/FindSpots", "IrHotspotService/SweepSpots"),
        *("PowerEstimatorService/EstimateFromEl", "PowerEstimatorService/EstimateFromIr"),
        *("StereoCodecService/Encode", "StereoCodecService/Decode"),
    ),
    Need(UPLOAD): (
        *("IngestService/Upload", "IngestService/GetOutcome", "IngestService/StorePlant"),
        *("IngestService/StreamTelemetry", "POST /api/v1/telemetry"),
        *("GET /upload", "POST /upload", "POST /upload/plan", "POST /upload/group", "POST /upload/outcomes"),
    ),
    Need(READ): (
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
    Need(REVIEW): (
        *("ConsoleService/AddReview", "POST /api/v1/reviews"),
        *("POST /findings", "POST /findings/{finding_id}", "POST /files/{capture_id}"),
        *("WorkbenchService/ApplySpots", "POST /api/v1/frames/spots"),
        *("ExportService/SetOrder", "POST /api/v1/order", "POST /export", "POST /export/order-file"),
    ),
    Need(ADMIN): (
        *("ThermalEstimatorService/FitModel", "ThermalEstimatorService/SetModel"),
        *("OperationsService/Reanalyse", "POST /api/v1/operations/reanalyse"),
    ),
    Need(READ, all_sites=True): (
        "GET /metrics",
        *("LearningService/ListModels", "GET /api/v1/models", "GET /models", "LearningService/GetModelFile"),
    ),
    Need(REVIEW, all_sites=True): ("PowerEstimatorService/RecordMeasurement",),
    EVERYTHING: (
        *("ReporterService/ListDeadLetters", "ReporterService/ReplayDeadLetters"),
        *("LearningService/AdminAddModel", "LearningService/AdminUseModel"),
        *("OperationsService/Prune", "POST /api/v1/operations/prune"),
    ),
}
NEEDS = {name: need for need, names in _BY_NEED.items() for name in names}


def need_of(name: str) -> Need:
    """Takes "GET /files/{capture_id}", or a gRPC method as `short_name` gives it."""
    return NEEDS.get(name, EVERYTHING)


def short_name(method: str) -> str:
    """From "/pvscope.v1.IngestService/Upload" to "IngestService/Upload"."""
    return method.rpartition(".")[2]
