/* The safe imports that only build values. */
#include "review/audit/safe_lists.h"

/* clang-format off */
/* These make a new object, and change no other. */
const pfmt_module_names pfmt_safe_values[] = {
    /* Python's own */
    {"builtins ",
     "Ellipsis bool bytearray bytes complex dict float frozenset int list long object range set "
     "slice str tuple unicode xrange "},
    {"_codecs ",
     "encode "},
    {"argparse ",
     "Namespace "},
    {"array ",
     "array _array_reconstructor "},
    {"collections ",
     "Counter OrderedDict defaultdict deque "},
    {"copyreg ",
     "_reconstructor "},
    {"datetime ",
     "date datetime time timedelta timezone "},
    {"decimal ",
     "Decimal "},
    {"fractions ",
     "Fraction "},
    {"pandas._libs.tslibs.offsets pandas.tseries.offsets ", /* the step of an index in HDF5 */
     "BusinessDay Day Hour Micro Milli Minute MonthBegin MonthEnd Nano QuarterBegin QuarterEnd "
     "Second Week YearBegin YearEnd "},
    {"pathlib pathlib._local ",
     "Path PosixPath WindowsPath PurePath PurePosixPath PureWindowsPath "},
    {"random ",
     "Random "},
    {"types ",
     "SimpleNamespace "},
    {"uuid ",
     "UUID "},

    /*
     * NumPy, under the module names of each version. A matrix parses a string with literal_eval. A
     * memmap opens a file, and so is not here.
     */
    {"numpy ",
     "dtype ndarray bool bool_ bytes_ str_ string_ unicode_ void datetime64 timedelta64 longlong "
     "ulonglong float[0-9]* int[0-9]* uint[0-9]* complex[0-9]* number floating integer "
     "object_ "},
    {"numpy numpy.matrixlib.defmatrix ",
     "matrix "},
    {"numpy numpy.rec numpy.core.records numpy._core.records ",
     "recarray record "},
    {"numpy numpy.char numpy.core.defchararray ",
     "chararray "},
    {"numpy numpy.lib.polynomial ",
     "poly1d "},
    {"numpy.dtypes ",
     "*DType "},
    {"numpy._core._internal ",
     "_convert_to_stringdtype_kwargs "},
    {"numpy.core.multiarray numpy._core.multiarray ",
     "_reconstruct scalar "},
    {"numpy.core.numeric numpy._core.numeric ",
     "_frombuffer "},
    {"numpy.ma numpy.ma.core ",
     "MaskedArray MaskedConstant _mareconstruct mvoid "},
    {"numpy.ma.mrecords ",
     "MaskedRecords _mrreconstruct "},

    /* NumPy's random generators. A name that these are given is looked up in a fixed table. */
    {"numpy.random ",
     "__RandomState_ctor "},
    {"numpy.random._pickle ",
     "__bit_generator_ctor __generator_ctor __randomstate_ctor "},
    {"numpy.random._generator ",
     "Generator "},
    {"numpy.random._mt19937 ",
     "MT19937 "},
    {"numpy.random._pcg64 ",
     "PCG64 PCG64DXSM "},
    {"numpy.random._philox ",
     "Philox "},
    {"numpy.random._sfc64 ",
     "SFC64 "},
    {"numpy.random.mtrand ",
     "RandomState "},
    {"numpy.random.bit_generator numpy.random._bit_generator ",
     "SeedSequence SeedlessSeedSequence __pyx_unpickle_SeedSequence "
     "__pyx_unpickle_SeedlessSeedSequence "},

    /* The types that JAX and others add to NumPy */
    {"ml_dtypes ",
     "bfloat16 float[0-9]* int[0-9] uint[0-9] "},

    /* PyTorch. Up to version 1.2, each module held the one object that the THNN getter returns. */
    {"torch ",
     "*Storage *Tensor Size device bool bfloat16 float[0-9]* int[0-9]* uint[0-9]* complex[0-9]* "
     "bcomplex32 bits[0-9]* qint[0-9]* quint[0-9]* per_tensor_* per_channel_* channels_last "
     "channels_last_3d contiguous_format preserve_format "},
    {"torch.cuda ",
     "*Storage *Tensor "},
    {"torch.sparse torch.cuda.sparse ",
     "*Tensor "},
    {"torch.torch_version ",
     "TorchVersion "},
    {"torch.distributed.checkpoint.metadata ",
     "Metadata MetadataIndex BytesStorageMetadata ChunkStorageMetadata TensorStorageMetadata "
     "StorageMeta TensorProperties _MEM_FORMAT_ENCODING "},
    {"torch.distributed.checkpoint.filesystem ",
     "_StorageInfo "},
    {"torch.storage ",
     "TypedStorage UntypedStorage "},
    {"torch.nn.backends.thnn ",
     "_get_thnn_function_backend "},
    {"torch.nn.parameter ",
     "Parameter "},
    {"torch.serialization ",
     "_get_layout "},
    {"torch._utils ",
     "_rebuild_tensor _rebuild_tensor_v[23] _rebuild_parameter _rebuild_parameter_with_state "
     "_rebuild_qtensor _rebuild_sparse_tensor _rebuild_nested_tensor "
     "_rebuild_meta_tensor_no_storage "},

    /* Enums. Calling one that has members only looks a member up. */
    {"accelerate.utils.dataclasses ",
     "DistributedType "},
    {"deepspeed.runtime.fp16.loss_scaler ",
     "LossScaleProfile "},
    {"deepspeed.runtime.zero.config ",
     "ZeroStageEnum "},
    {"pytorch_lightning.trainer.states lightning.pytorch.trainer.states ",
     "RunningStage TrainerFn TrainerStatus "},
    {"pytorch_lightning.utilities.enums lightning.pytorch.utilities.enums ",
     "AMPType DeviceType DistributedType GradClipAlgorithmType "},
    {"pytorch_lightning.callbacks.early_stopping lightning.pytorch.callbacks.early_stopping ",
     "EarlyStoppingReason "},
    {"megatron.core.enums megatron.core.transformer.enums megatron.model.enums ",
     "AttnBackend AttnMaskType AttnType CudaGraphScope Fp4Recipe Fp8Recipe LayerType ModelType "},
    {"megatron.core.rerun_state_machine ",
     "RerunDiagnostic RerunMode RerunState "},
    {"peft.utils.peft_types ",
     "PeftType TaskType "},
    {"pyannote.audio.core.task ",
     "Problem Resolution "},
    {"sentence_transformers.training_args ",
     "BatchSamplers MultiDatasetBatchSamplers "},
    {"stable_baselines3.common.type_aliases ",
     "TrainFrequencyUnit "},
    {"stable_baselines3.her.goal_selection_strategy ",
     "GoalSelectionStrategy "},
    {"timm.layers.format ",
     "Format "},
    {"transformers.debug_utils ",
     "DebugOption "},
    {"transformers.trainer_utils ",
     "EvaluationStrategy FSDPOption HubStrategy IntervalStrategy SaveStrategy SchedulerType "
     "ShardedDDPOption "},
    {"transformers.training_args ",
     "OptimizerNames "},
    {"trl.trainer.dpo_config ",
     "FDivergenceType "},
    {0},
};

/* These may call what they are given, or hand it back. */
const pfmt_module_names pfmt_safe_functions[] = {
    {"functools ",
     "partial "},
    {"jax._src.array ",
     "_reconstruct_array "},
    {"numpy ",
     "mean "},
    {"numpy numpy.core.umath numpy.core._multiarray_umath numpy._core._multiarray_umath ",
     "absolute arcsinh cbrt cos exp expm1 log log10 log1p log2 reciprocal sin sqrt square tanh "},
    {"scipy.special scipy.special._ufuncs scipy.special._special_ufuncs ",
     "expit logit "},
    {"scipy._lib.array_api_compat.numpy._aliases ",
     "asarray "},
    {"torch._tensor ",
     "_rebuild_from_type _rebuild_from_type_v2 "},
    {"torch._utils ",
     "_rebuild_wrapper_subclass _rebuild_device_tensor_from_* "},
    {"torch.jit._pickle ",
     "build_boollist build_doublelist build_intlist build_tensorlist restore_type_tag "},
    {0},
};
/* clang-format on */
