/*
 * The safe imports that checkpoints hold beside their weights: settings and the state of training.
 *
 * These stay out:
 * - mmengine's Config and lazy objects, which import by name.
 * - stable-baselines3's algorithms, which make an environment by name, and its CloudpickleWrapper.
 */
#include "review/audit/safe_lists.h"

/* clang-format off */
/* Their constructors only keep or check their arguments. */
const pfmt_module_names pfmt_safe_training[] = {
    /* Dictionaries whose keys are also attributes */
    {"addict.addict ",
     "Dict "},
    {"easydict ",
     "EasyDict "},
    {"flax.core.frozen_dict ",
     "FrozenDict "},
    {"lightning_fabric.utilities.data lightning.fabric.utilities.data "
     "pytorch_lightning.utilities.parsing lightning.pytorch.utilities.parsing ",
     "AttributeDict "},
    {"mmcv.utils.config mmengine.config.config ",
     "ConfigDict "},
    {"munch ",
     "Munch "},
    {"ultralytics.utils ultralytics.yolo.utils ",
     "IterableSimpleNamespace "},
    {"yacs.config ",
     "CfgNode "},

    /*
     * OmegaConf's types of values. A subscript, as in List[int], is a call of getitem, which gives
     * no more than dict() does.
     */
    {"typing ",
     "Any Dict List Optional Tuple Union "},
    {"operator _operator ",
     "getitem "},

    /* mmengine's log, which also names its own four statistics */
    {"mmengine.logging.history_buffer ",
     "HistoryBuffer "},

    /* The pieces of PyTorch's DTensor, which its weights_only allows */
    {"torch.distributed.tensor torch.distributed._tensor.api ",
     "DTensor "},
    {"torch.distributed.tensor._dtensor_spec torch.distributed.tensor.placement_types "
     "torch.distributed._tensor.placement_types ",
     "DTensorSpec Partial Replicate Shard ShardOrderEntry TensorMeta _StridedShard "},
    {"torch.distributed._mesh_layout ",
     "_FlatLayout _MeshLayout "},

    /* Reinforcement learning: spaces, buffers, noise and schedules */
    {"gym.spaces.* gymnasium.spaces.* ",
     "Box Dict Discrete MultiBinary MultiDiscrete Sequence Text Tuple "},
    {"stable_baselines3.common.buffers ",
     "DictReplayBuffer DictRolloutBuffer NStepReplayBuffer ReplayBuffer RolloutBuffer "},
    {"stable_baselines3.common.noise ",
     "NormalActionNoise OrnsteinUhlenbeckActionNoise VectorizedActionNoise "},
    {"stable_baselines3.common.running_mean_std ",
     "RunningMeanStd "},
    {"stable_baselines3.common.type_aliases ",
     "TrainFreq "},
    {"stable_baselines3.common.utils ",
     "ConstantSchedule FloatSchedule LinearSchedule "},
    {"stable_baselines3.her.her_replay_buffer ",
     "HerReplayBuffer "},
    {"sb3_contrib.common.maskable.buffers ",
     "MaskableDictRolloutBuffer MaskableRolloutBuffer "},
    {"sb3_contrib.common.recurrent.buffers ",
     "RecurrentDictRolloutBuffer RecurrentRolloutBuffer "},
    {"sb3_contrib.common.recurrent.type_aliases ",
     "RNNStates "},
    {0},
};

/*
 * Restoring these sets attributes. Their constructors may read files or start a process group, and
 * no ordinary pickle calls them.
 */
const pfmt_module_names pfmt_safe_training_states[] = {
    /* The arguments of Hugging Face's trainers */
    {"transformers.training_args ",
     "TrainingArguments "},
    {"transformers.training_args_seq2seq ",
     "Seq2SeqTrainingArguments "},
    {"transformers.trainer_callback ",
     "TrainerControl TrainerState "},
    {"transformers.trainer_pt_utils ",
     "AcceleratorConfig "},
    {"transformers.generation.configuration_utils ",
     "GenerationConfig "},
    {"transformers.integrations.deepspeed transformers.deepspeed ",
     "HfDeepSpeedConfig HfTrainerDeepSpeedConfig "},
    {"accelerate.state ",
     "PartialState "},
    {"accelerate.utils.dataclasses ",
     "DeepSpeedPlugin "},
    {"accelerate.utils.deepspeed ",
     "HfDeepSpeedConfig "},
    {"sentence_transformers.training_args ",
     "SentenceTransformerTrainingArguments "},
    {"trl.trainer.*_config ",
     "DPOConfig GRPOConfig KTOConfig RLOOConfig RewardConfig SFTConfig "},
    {"torch.distributed.device_mesh ",
     "DeviceMesh "},

    /*
     * Up to version 1.4, Lightning kept each callback's state under the callback's class. The
     * constructor of ModelCheckpoint hands a URL to fsspec.
     */
    {"pytorch_lightning.callbacks.* lightning.pytorch.callbacks.* ",
     "BackboneFinetuning EarlyStopping GPUStatsMonitor LearningRateMonitor ModelCheckpoint "
     "ProgressBar StochasticWeightAveraging Timer "},

    /* DeepSpeed's optimizers */
    {"deepspeed.runtime.fp16.loss_scaler ",
     "DynamicLossScaler LossScaleConfig LossScaler "},
    {"deepspeed.utils.tensor_fragment ",
     "fragment_address "},

    /* fairseq's vocabulary and meters */
    {"fairseq.data.dictionary ",
     "Dictionary TruncatedDictionary "},
    {"fairseq.logging.meters fairseq.meters ",
     "AverageMeter StopwatchMeter SumMeter TimeMeter "},

    /* What a model of pyannote was trained for */
    {"pyannote.audio.core.model ",
     "Introspection "},
    {"pyannote.audio.core.task ",
     "Specifications "},
    {"pyannote.core.segment ",
     "Segment SlidingWindow "},

    /* An agent's statistics, without the environment that they wrap */
    {"stable_baselines3.common.vec_env.vec_normalize ",
     "VecNormalize "},
    {0},
};

/*
 * OmegaConf 2.0 to 2.4. A container that is given a dataclass evaluates that class's annotations,
 * so the pickle must have no means to change a class. A value such as "${name:...}" is resolved
 * when it is read, by the resolvers that the program has registered.
 */
const pfmt_module_names pfmt_safe_configs[] = {
    {"omegaconf.base ",
     "ContainerMetadata Metadata UnionNode "},
    {"omegaconf.dictconfig ",
     "DictConfig "},
    {"omegaconf.listconfig ",
     "ListConfig "},
    {"omegaconf.tupleconfig ",
     "TupleConfig "},
    {"omegaconf.nodes ",
     "AnyNode BooleanNode BytesNode EnumNode FloatNode IntegerNode LiteralNode NoneNode PathNode "
     "StringNode "},
    {0},
};
/* clang-format on */
