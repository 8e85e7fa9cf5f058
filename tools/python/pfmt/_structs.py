"""The structs of libpfmt's headers, as far as the package uses them. A test compares the two."""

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
    c_uint8,
    c_uint32,
    c_uint64,
    c_void_p,
    sizeof,
)
from typing import Any

Progress = CFUNCTYPE(c_bool, c_void_p, c_char_p, c_uint64, c_uint64)
Probe = CFUNCTYPE(c_bool, c_void_p, c_void_p)
Notice = CFUNCTYPE(None, c_void_p, c_char_p)
Report = CFUNCTYPE(None, c_void_p, c_void_p)
Restore = CFUNCTYPE(c_bool, c_void_p, c_size_t, c_size_t, c_void_p, c_size_t)


def struct(name: str, *groups: tuple[Any, str]) -> Any:
    """Each group is a type, and the names of the fields that have it."""
    fields = [(field, kind) for kind, names in groups for field in names.split()]
    return type(f"pfmt_{name}", (Structure,), {"_fields_": fields})


def options(name: str, *groups: tuple[Any, str]) -> Any:
    return struct(name, (c_size_t, "struct_size"), *groups)


def filled(kind: Any, **values: object) -> Any:
    return kind(sizeof(kind), **values)


Failure = struct(
    "error",
    (c_int, "status"),
    (c_char * 1024, "file message"),
    (c_char * 512, "hint"),
    (c_int, "flaw"),
)
Runtime = options(
    "runtime",
    (c_size_t, "threads"),
    (Progress, "progress"),
    (Notice, "notice"),
    (c_void_p, "user stop"),
)
Credential = struct("credential", (c_char_p, "file text"))
KeyAccess = options(
    "key_access",
    (Credential, "passphrase new_passphrase pin"),
    (c_char_p, "tcti"),
    (c_void_p, "ask user"),
)

ModelInfo = struct(
    "model_info",
    (c_uint32, "format_version key_version"),
    (c_char_p, "key_id signer_name name deployment architecture model_path"),
    (c_bool, "hardened kcr"),
    (c_uint64, "weight_count moved_count size payload_size"),
    (c_uint32, "code_length code_data_count"),
    (c_size_t, "tensor_count file_count source_count"),
    (c_bool, "probed"),
    (c_void_p, "calibration"),
    (c_char_p, "id"),
    (c_void_p, "refusal"),
    (c_char_p, "metadata"),
    (c_size_t, "part_count"),
    (c_bool, "scaled compressed"),
    (c_uint64, "stored_size source_size"),
    (c_char_p, "origin origin_revision source_method source_signer source_issuer"),
    (POINTER(c_char_p), "allowed"),
)
FileInfo = struct("file_info", (c_char_p, "path"), (c_uint64, "size"), (c_uint8 * 32, "sha256"))
PartInfo = struct("part_info", (c_char_p, "path architecture metadata"))
Tensor = struct(
    "tensor",
    (c_char_p, "name"),
    (c_int, "dtype"),
    (c_uint, "rank"),
    (c_uint64 * 16, "shape"),
    (c_uint64, "count size"),
)
TensorInfo = struct(
    "tensor_info",
    (Tensor, "tensor"),
    (POINTER(FileInfo), "file"),
    (c_uint, "bits"),
    (c_bool, "lost"),
    (c_char_p, "encoding"),
    (POINTER(PartInfo), "part"),
)
TensorRead = struct(
    "tensor_read",
    (c_size_t, "index"),
    (c_uint64, "offset"),
    (c_size_t, "size"),
    (c_void_p, "values"),
)
Damage = struct(
    "damage",
    (c_bool, "found metadata"),
    (c_uint64, "repaired_chunks lost_chunks redundancy_chunks missing_bytes extra_bytes"),
    (c_uint64, "shifts unreadable_bytes"),
)

BundleOptions = options(
    "bundle_options",
    (c_char_p, "bundle identity issuer certificate_chain public_key trusted_root"),
    (POINTER(c_char_p), "ignore_paths"),
    (c_size_t, "ignore_path_count"),
)
WriteOptions = options(
    "write_options",
    (c_char_p, "name"),
    (c_double, "code_rate"),
    (c_size_t, "code_block"),
    (c_bool, "no_compress"),
    (c_char_p, "origin origin_revision"),
    (POINTER(BundleOptions), "signature"),
    (c_void_p, "policy"),
    (POINTER(c_char_p), "allow"),
    (c_size_t, "allow_count"),
    (POINTER(c_char_p), "exclude"),
    (c_size_t, "exclude_count"),
    (c_bool, "force"),
)
ImageOptions = options(
    "image_options",
    (c_size_t, "height width shorter_side"),
    (c_char_p, "interpolation"),
    (POINTER(c_double), "mean deviation"),
    (c_char_p, "labels"),
)
HardenOptions = options(
    "harden_options",
    (POINTER(WriteOptions), "write"),
    (c_char_p, "architecture deployment"),
    (c_int, "bits"),
    (c_bool, "per_tensor no_kcr"),
    (c_size_t, "heads"),
    (c_char_p, "weights"),
    (POINTER(ImageOptions), "images"),
    (c_char_p, "state_dict variant"),
    (c_bool, "scale"),
    (c_char_p, "graph"),
    (Probe, "probe"),
    (c_void_p, "user"),
    (c_bool, "move_hidden"),
)

AuditOptions = options(
    "audit_options",
    (c_void_p, "policy"),
    (c_bool, "histograms only_models trusts_signed_weights"),
    (c_void_p, "open user"),
    (c_char_p, "public_key"),
    (POINTER(BundleOptions), "signature"),
    (c_bool, "only_signatures"),
)
Rule = struct("rule", (c_char_p, "id"))
Finding = struct(
    "finding",
    (POINTER(Rule), "rule"),
    (c_int, "severity"),
    (c_char_p, "member tensor"),
    (c_uint64, "element offset"),
    (c_char_p, "message next_step"),
)
ReportEntry = struct(
    "report_entry",
    (c_char_p, "path"),
    (c_int, "verdict"),
    (c_char_p, "verdict_name format commit"),
    (c_void_p, "error reader"),
    (c_uint64, "size"),
)
CheckOptions = options(
    "check_options", (c_char_p, "repository"), (c_void_p, "policy keyring"), (c_bool, "all replace")
)
FileReport = struct(
    "file_report", (c_char_p, "path format"), (c_uint64, "size"), (c_int, "verdict")
)

AdoptOptions = options(
    "adopt_options",
    (c_bool, "accept_revocations"),
    (Notice, "on_refused on_ignored"),
    (c_void_p, "user"),
)
KeyInfo = struct(
    "key_info",
    (c_char_p, "name id path"),
    (c_uint32, "version"),
    (c_char_p, "store"),
    (c_uint, "tier"),
)
StoreOptions = options("store_options", (c_char_p, "store"), (c_uint32, "pcrs"))
RekeyOptions = options(
    "rekey_options", (c_char_p, "deployment"), (c_void_p, "new_key policy"), (c_bool, "force")
)
OpenOptions = options(
    "open_options",
    (c_char_p, "place"),
    (c_void_p, "source policy"),
    (POINTER(Runtime), "runtime"),
    (c_bool, "inspect"),
    (POINTER(c_char_p), "copies"),
    (c_size_t, "copy_count"),
    (c_void_p, "remote"),
)
RepairOptions = options("repair_options", (c_bool, "force"))
UnpackOptions = options(
    "unpack_options",
    (c_void_p, "canonical"),
    (c_char_p, "private_key"),
    (Credential, "private_key_passphrase"),
    (c_bool, "force"),
)

RemoteOptions = options(
    "remote_options",
    (c_char_p, "ca_file"),
    (c_bool, "plain_http"),
    (c_uint64, "chunk_size layer_size"),
    (c_char_p, "reuse"),
    (c_bool, "force"),
)
TransferInfo = struct(
    "transfer_info",
    (c_char_p, "reference digest layer_digest"),
    (c_void_p, "reader"),
    (c_bool, "uploaded"),
    (c_size_t, "layer_count"),
    (c_uint64, "moved_size"),
)
DownloadInfo = struct("download_info", (c_char_p, "path origin revision name"))

DiffOptions = options(
    "diff_options",
    (c_void_p, "before_key after_key"),
    (c_char_p, "weights state_dict variant"),
    (c_bool, "weights_only"),
)
ContentChange = struct(
    "content_change", (c_int, "kind"), (c_char_p, "file key before after message")
)
Change = struct(
    "change",
    (c_int, "kind"),
    (c_void_p, "before after"),
    (c_bool, "kcr_undone"),
    (c_uint, "rounded_bits"),
    (c_uint64, "changed_count flipped_bit_count non_finite_count"),
    (c_double, "l2 largest relative"),
)

GuardOptions = options(
    "guard_options", (Report, "report"), (Restore, "restore"), (c_void_p, "user")
)
GuardHit = struct("guard_hit", (c_size_t, "region offset size flipped_bits"), (c_int, "outcome"))
GuardInfo = struct(
    "guard_info",
    (c_uint64, "size overhead row_count repaired_rows lost_rows background_scans"),
    (c_double, "scan_seconds"),
)
