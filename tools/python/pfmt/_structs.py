"""The structs and constants of libpfmt's headers that the package uses. A test compares them."""

from collections.abc import Callable
from ctypes import (
    CFUNCTYPE,
    POINTER,
    Structure,
    c_bool,
    c_char,
    c_char_p,
    c_double,
    c_int,
    c_size_t,
    c_uint,
    c_uint32,
    c_uint64,
    c_void_p,
    sizeof,
)
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast

OK = 0
CHANGE_NONE = 0
BITS_KEEP = -1
MAX_RANK = 16
NOWHERE = 2**64 - 1

# A field's annotation has its type in Python, and then its type in C.
Bool = Annotated[bool, c_bool]
Int = Annotated[int, c_int]
Unsigned = Annotated[int, c_uint]
U32 = Annotated[int, c_uint32]
U64 = Annotated[int, c_uint64]
Size = Annotated[int, c_size_t]
Double = Annotated[float, c_double]
Text = Annotated[bytes, c_char_p]
MaybeText = Annotated[bytes | None, c_char_p]
Texts = Annotated[Any, POINTER(c_char_p)]
Address = Annotated[c_void_p | int | None, c_void_p]

if TYPE_CHECKING:
    # To mypy, a Structure has every attribute, so it sees only that class's base.
    from ctypes import _CData
    from ctypes import _Pointer as Pointer

    from typing_extensions import dataclass_transform

    @dataclass_transform(kw_only_default=True)
    class Struct(_CData): ...

else:

    class Struct(Structure):
        __slots__ = ()

        def __init__(self, *values, **fields):
            super().__init__(*values, **fields)
            if hasattr(self, "struct_size"):
                self.struct_size = sizeof(self)


Declared = TypeVar("Declared", bound=Struct)


def struct(name: str, *, is_start: bool = False) -> Callable[[type[Declared]], type[Declared]]:
    """Lays a class out as pfmt_`name`, or as its start, which is enough to read through a pointer.

    A field that is not given is zero, and a name that is no field cannot be given or assigned.
    """

    def lay_out(declared: type[Declared]) -> type[Declared]:
        fields = [(field, kind.__metadata__[0]) for field, kind in declared.__annotations__.items()]
        members = {"_fields_": fields, "__slots__": (), "is_start": is_start}
        return cast(type[Declared], type(f"pfmt_{name}", (Struct,), members))

    return lay_out


Notice = CFUNCTYPE(None, c_void_p, c_char_p)
Probe = CFUNCTYPE(c_bool, c_void_p, c_void_p)
Restore = CFUNCTYPE(c_bool, c_void_p, c_size_t, c_size_t, c_void_p, c_size_t)


@struct("error")
class Failure(Struct):
    status: Int = 0
    flaw: Int = 0
    file: Annotated[bytes, c_char * 1024] = b""
    message: Annotated[bytes, c_char * 1024] = b""
    hint: Annotated[bytes, c_char * 512] = b""


@struct("runtime")
class Runtime(Struct):
    struct_size: Size = 0
    threads: Size = 0
    progress: Address = None
    notice: Annotated[Any, Notice] = None
    user: Address = None
    stop: Annotated[Any, POINTER(c_bool)] = None


@struct("credential")
class Credential(Struct):
    file: MaybeText = None
    text: MaybeText = None


@struct("key_access")
class KeyAccess(Struct):
    struct_size: Size = 0
    passphrase: Annotated[Credential, Credential]
    new_passphrase: Annotated[Credential, Credential]
    pin: Annotated[Credential, Credential]
    tcti: MaybeText = None
    ask: Address = None
    user: Address = None


@struct("label")
class Label(Struct):
    key: Text
    value: Text


@struct("stamp")
class Stamp(Struct):
    struct_size: Size = 0
    release: U64 = 0
    labels: Texts = None
    label_count: Size = 0
    lifetime: U64 = 0


@struct("attestation")
class Attestation(Struct):
    type: Text
    key_id: MaybeText
    public_key: MaybeText
    predicate: Text
    expires: U64
    counts: Bool


@struct("attest_options")
class AttestOptions(Struct):
    struct_size: Size = 0
    type: MaybeText = None
    predicate: MaybeText = None
    lifetime: U64 = 0


@struct("model_info")
class ModelInfo(Struct):
    id: Text
    name: MaybeText
    deployment: MaybeText
    format_version: U32
    key_id: Text
    key_version: U32
    signer_name: MaybeText
    refusal: Annotated["Pointer[Failure]", POINTER(Failure)]
    allowed: Texts
    tensor_count: Size
    file_count: Size
    part_count: Size
    size: U64
    payload_size: U64
    stored_size: U64
    compressed: Bool
    code_length: U32
    code_data_count: U32
    hardened: Bool
    architecture: MaybeText
    model_path: MaybeText
    metadata: MaybeText
    calibration: Address
    kcr: Bool
    scaled: Bool
    probed: Bool
    weight_count: U64
    moved_count: U64
    source_count: Size
    source_size: U64
    origin: MaybeText
    origin_revision: MaybeText
    source_method: MaybeText
    source_signer: MaybeText
    source_issuer: MaybeText
    release: U64
    expires: U64
    labels: Annotated[Any, POINTER(Label)]
    label_count: Size
    sealed: Bool


@struct("file_info", is_start=True)
class FileInfo(Struct):
    path: Text
    size: U64


@struct("part_info", is_start=True)
class PartInfo(Struct):
    path: Text
    architecture: MaybeText
    metadata: MaybeText


@struct("tensor")
class Tensor(Struct):
    name: Text
    dtype: Int
    rank: Unsigned
    shape: Annotated[Any, c_uint64 * MAX_RANK]
    count: U64
    size: U64


@struct("tensor_info")
class TensorInfo(Struct):
    tensor: Annotated[Tensor, Tensor]
    file: Annotated["Pointer[FileInfo]", POINTER(FileInfo)]
    bits: Unsigned
    lost: Bool
    encoding: MaybeText
    part: Annotated["Pointer[PartInfo]", POINTER(PartInfo)]


@struct("tensor_read")
class TensorRead(Struct):
    index: Size
    offset: U64
    size: Size
    values: Address


@struct("damage")
class Damage(Struct):
    found: Bool
    metadata: Bool
    repaired_chunks: U64
    lost_chunks: U64
    redundancy_chunks: U64
    missing_bytes: U64
    extra_bytes: U64
    shifts: U64
    unreadable_bytes: U64
    file_count: U64
    files: Annotated[bytes, c_char * 320]


@struct("remote_options")
class RemoteOptions(Struct):
    struct_size: Size = 0
    ca_file: MaybeText = None
    plain_http: Bool = False
    chunk_size: U64 = 0
    layer_size: U64 = 0
    reuse: MaybeText = None
    force: Bool = False


@struct("current_options")
class CurrentOptions(Struct):
    struct_size: Size = 0
    path: MaybeText = None
    keyring: Address = None
    cache: Address = None


@struct("policy_info")
class PolicyInfo(Struct):
    source: Text
    place: Text
    name: MaybeText
    id: MaybeText
    key_id: MaybeText
    release: U64
    handovers: U64
    expires: U64
    root: MaybeText
    fetched: U64
    max_age: U64
    failure: MaybeText


@struct("publish_options")
class PublishOptions(Struct):
    struct_size: Size = 0
    policy: MaybeText = None
    stamp: Annotated[Any, POINTER(Stamp)] = None
    name: MaybeText = None
    root: MaybeText = None
    next_root: MaybeText = None
    remote: Annotated[Any, POINTER(RemoteOptions)] = None


@struct("follow_options")
class FollowOptions(Struct):
    struct_size: Size = 0
    root: MaybeText = None
    name: MaybeText = None
    max_age: MaybeText = None
    remote: Annotated[Any, POINTER(RemoteOptions)] = None


@struct("transfer_info")
class TransferInfo(Struct):
    reference: Text
    digest: MaybeText
    layer_digest: Text
    reader: Annotated[int, c_void_p]
    uploaded: Bool
    layer_count: Size
    moved_size: U64


@struct("catalog_entry")
class CatalogEntry(Struct):
    reference: Text
    digest: MaybeText
    verdict: Text
    error: Annotated[Any, POINTER(Failure)]
    name: MaybeText
    id: MaybeText
    release: U64
    expires: U64
    size: U64
    key_id: MaybeText
    signer_name: MaybeText
    description: MaybeText
    has_attestations: Bool
    attestation_count: Size
    approval_count: Size


@struct("promotion_info")
class PromotionInfo(Struct):
    source: Text
    destination: Text
    digest: MaybeText
    reader: Annotated[int, c_void_p]
    attestation_count: Size
    moved_size: U64
    verified: Bool


@struct("download_info")
class DownloadInfo(Struct):
    path: Text
    origin: MaybeText
    revision: MaybeText
    name: MaybeText
    origin_alias: MaybeText


@struct("open_options")
class OpenOptions(Struct):
    struct_size: Size = 0
    place: MaybeText = None
    source: Address = None
    policy: Address = None
    runtime: Annotated["Pointer[Runtime] | None", POINTER(Runtime)] = None
    inspect: Bool = False
    copies: Texts = None
    copy_count: Size = 0
    remote: Annotated["Pointer[RemoteOptions] | None", POINTER(RemoteOptions)] = None
    attestations: Address = None
    attestations_size: Size = 0


@struct("repair_options")
class RepairOptions(Struct):
    struct_size: Size = 0
    force: Bool = False


@struct("unpack_options")
class UnpackOptions(Struct):
    struct_size: Size = 0
    canonical: Address = None
    private_key: MaybeText = None
    private_key_passphrase: Annotated[Any, Credential] = None
    force: Bool = False
    written_count: Address = None
    removed_count: Address = None
    sync: Bool = False


@struct("bundle_options")
class BundleOptions(Struct):
    struct_size: Size = 0
    bundle: MaybeText = None
    identity: MaybeText = None
    issuer: MaybeText = None
    certificate_chain: MaybeText = None
    public_key: MaybeText = None
    trusted_root: MaybeText = None
    ignore_paths: Texts = None
    ignore_path_count: Size = 0


@struct("write_options")
class WriteOptions(Struct):
    struct_size: Size = 0
    name: MaybeText = None
    code_rate: Double = 0
    code_block: Size = 0
    no_compress: Bool = False
    origin: MaybeText = None
    origin_revision: MaybeText = None
    signature: Annotated["Pointer[BundleOptions] | None", POINTER(BundleOptions)] = None
    policy: Address = None
    allow: Texts = None
    allow_count: Size = 0
    exclude: Texts = None
    exclude_count: Size = 0
    force: Bool = False
    origin_alias: MaybeText = None
    stamp: Annotated["Pointer[Stamp] | None", POINTER(Stamp)] = None


@struct("image_options")
class ImageOptions(Struct):
    struct_size: Size = 0
    height: Size = 0
    width: Size = 0
    shorter_side: Size = 0
    interpolation: MaybeText = None
    mean: Annotated[Any, POINTER(c_double)] = None
    deviation: Annotated[Any, POINTER(c_double)] = None
    labels: MaybeText = None


@struct("harden_options")
class HardenOptions(Struct):
    struct_size: Size = 0
    write: Annotated["Pointer[WriteOptions] | None", POINTER(WriteOptions)] = None
    weights: MaybeText = None
    state_dict: MaybeText = None
    variant: MaybeText = None
    architecture: MaybeText = None
    heads: Size = 0
    images: Annotated["Pointer[ImageOptions] | None", POINTER(ImageOptions)] = None
    bits: Int = 0
    per_tensor: Bool = False
    deployment: MaybeText = None
    no_kcr: Bool = False
    scale: Bool = False
    move_hidden: Bool = False
    graph: MaybeText = None
    probe: Annotated[Any, Probe] = None
    user: Address = None


@struct("rekey_options")
class RekeyOptions(Struct):
    struct_size: Size = 0
    deployment: MaybeText = None
    new_key: Address = None
    policy: Address = None
    force: Bool = False
    stamp: Annotated["Pointer[Stamp] | None", POINTER(Stamp)] = None


@struct("audit_options")
class AuditOptions(Struct):
    struct_size: Size = 0
    policy: Address = None
    signature: Annotated["Pointer[BundleOptions] | None", POINTER(BundleOptions)] = None
    only_signatures: Bool = False
    only_models: Bool = False
    histograms: Bool = False


@struct("rule", is_start=True)
class Rule(Struct):
    id: Text


@struct("finding")
class Finding(Struct):
    rule: Annotated["Pointer[Rule]", POINTER(Rule)]
    severity: Int
    member: MaybeText
    tensor: MaybeText
    element: U64
    offset: U64
    message: MaybeText
    next_step: MaybeText


@struct("file_report", is_start=True)
class FileReport(Struct):
    path: Text
    format: Text
    size: U64
    verdict: Int


@struct("report_entry", is_start=True)
class ReportEntry(Struct):
    path: Text
    verdict: Int
    verdict_name: Text
    format: MaybeText
    commit: MaybeText
    error: Annotated["Pointer[Failure]", POINTER(Failure)]
    reader: Address
    size: U64


@struct("check_options")
class CheckOptions(Struct):
    struct_size: Size = 0
    repository: MaybeText = None
    policy: Address = None
    keyring: Address = None
    all: Bool = False
    replace: Bool = False
    listed_changes: Size = 0
    trusted_root: MaybeText = None


@struct("adopt_options")
class AdoptOptions(Struct):
    struct_size: Size = 0
    accept_revocations: Bool = False
    on_refused: Annotated[Any, Notice] = None
    on_ignored: Annotated[Any, Notice] = None
    user: Address = None


@struct("key_info")
class KeyInfo(Struct):
    name: Text
    id: Text
    path: Text
    version: U32
    store: Text
    tier: Unsigned


@struct("store_options")
class StoreOptions(Struct):
    struct_size: Size = 0
    store: MaybeText = None
    pcrs: U32 = 0


@struct("diff_options")
class DiffOptions(Struct):
    struct_size: Size = 0
    before_key: Address = None
    after_key: Address = None
    weights: MaybeText = None
    state_dict: MaybeText = None
    variant: MaybeText = None
    weights_only: Bool = False


@struct("content_change")
class ContentChange(Struct):
    kind: Int
    file: MaybeText
    key: MaybeText
    before: MaybeText
    after: MaybeText
    message: MaybeText


@struct("change", is_start=True)
class Change(Struct):
    kind: Int
    before: Annotated["Pointer[Tensor]", POINTER(Tensor)]
    after: Annotated["Pointer[Tensor]", POINTER(Tensor)]
    part: MaybeText
    summary: MaybeText
    kcr_undone: Bool
    rounded_bits: Unsigned
    changed_count: U64
    flipped_bit_count: U64
    non_finite_count: U64
    l2: Double
    largest: Double
    relative: Double


@struct("guard_hit")
class GuardHit(Struct):
    region: Size
    offset: Size
    size: Size
    flipped_bits: Size
    outcome: Int


Report = CFUNCTYPE(None, c_void_p, POINTER(GuardHit))


@struct("guard_options")
class GuardOptions(Struct):
    struct_size: Size = 0
    report: Annotated[Any, Report] = None
    restore: Annotated[Any, Restore] = None
    user: Address = None


@struct("guard_info")
class GuardInfo(Struct):
    size: U64
    overhead: U64
    row_count: U64
    repaired_rows: U64
    lost_rows: U64
    background_scans: U64
    scan_seconds: Double
