#include "review/audit/safe_imports.h"

#include "core/base/bytes.h"
#include "model/formats/word_list.h"

/* The names are patterns, with a space after each. */
typedef struct {
    const char *module;
    const char *names;
} module_names;

#define NUMPY_ARRAYS "_reconstruct scalar "
#define NUMPY_FUNCTIONS "log log1p exp expm1 sqrt "
#define PATHS "Path PosixPath WindowsPath PurePath PurePosixPath PureWindowsPath "

/*
 * These names only build values. Any callable that is passed to them must be imported too, and is
 * classified separately.
 */
static const module_names values[] = {
    {"builtins", "bool bytearray bytes complex dict float frozenset int list long object range set "
                 "slice str tuple unicode xrange "},
    {"_codecs", "encode "},
    {"argparse", "Namespace "},
    {"collections", "Counter OrderedDict defaultdict deque "},
    {"copyreg", "_reconstructor "},
    {"datetime", "date datetime time timedelta timezone "},
    {"decimal", "Decimal "},
    {"fractions", "Fraction "},
    {"pathlib", PATHS},
    {"pathlib._local", PATHS},
    {"functools", "partial "},
    {"types", "SimpleNamespace "},
    {"uuid", "UUID "},
    {"numpy", "dtype ndarray bool bool_ str_ float[0-9]* int[0-9]* uint[0-9]* complex[0-9]* mean "
              "log log1p exp expm1 sqrt "},
    {"numpy.dtypes", "*DType "},
    {"numpy.ma", "MaskedArray "},
    {"numpy.ma.core", "MaskedArray _mareconstruct "},
    {"numpy.core._multiarray_umath", NUMPY_FUNCTIONS},
    {"numpy._core._multiarray_umath", NUMPY_FUNCTIONS},
    {"numpy.random._pickle", "__bit_generator_ctor __generator_ctor __randomstate_ctor "},
    {"numpy.random._generator", "Generator "},
    {"numpy.random._mt19937", "MT19937 "},
    {"numpy.random._pcg64", "PCG64 "},
    {"numpy.random.mtrand", "RandomState "},
    {"numpy.random.bit_generator", "SeedSequence __pyx_unpickle_SeedSequence "},
    {"scipy._lib.array_api_compat.numpy._aliases", "asarray "},
    {"torch.jit._pickle",
     "build_boollist build_doublelist build_intlist build_tensorlist restore_type_tag "},
    {"transformers.trainer_utils", "EvaluationStrategy FSDPOption HubStrategy IntervalStrategy "
                                   "SaveStrategy SchedulerType ShardedDDPOption "},
    {"transformers.training_args", "OptimizerNames "},
    {"transformers.debug_utils", "DebugOption "},
    {"accelerate.utils.dataclasses", "DistributedType "},
    {"sentence_transformers.training_args", "BatchSamplers MultiDatasetBatchSamplers "},
    {"trl.trainer.dpo_config", "FDivergenceType "},
    {"numpy.core.multiarray", NUMPY_ARRAYS},
    {"numpy._core.multiarray", NUMPY_ARRAYS},
    {"numpy.core.numeric", "_frombuffer "},
    {"numpy._core.numeric", "_frombuffer "},
    {"torch",
     "*Storage *Tensor Size device bool bfloat16 float[0-9]* int[0-9]* uint[0-9]* "
     "complex[0-9]* bcomplex32 bits[0-9]* qint[0-9]* quint[0-9]* per_tensor_* per_channel_* "},
    {"torch.cuda", "*Storage *Tensor "},
    {"torch.sparse", "*Tensor "},
    {"torch.cuda.sparse", "*Tensor "},
    {"torch.torch_version", "TorchVersion "},
    {"torch.distributed.checkpoint.metadata",
     "Metadata MetadataIndex BytesStorageMetadata ChunkStorageMetadata TensorStorageMetadata "
     "StorageMeta TensorProperties _MEM_FORMAT_ENCODING "},
    {"torch.distributed.checkpoint.filesystem", "_StorageInfo "},
    {"torch.storage", "TypedStorage UntypedStorage "},
    {"torch.nn.parameter", "Parameter "},
    {"torch.serialization", "_get_layout "},
    {"torch._tensor", "_rebuild_from_type _rebuild_from_type_v2 "},
    {"torch._utils", "_rebuild_tensor _rebuild_tensor_v[23] _rebuild_parameter "
                     "_rebuild_parameter_with_state _rebuild_qtensor _rebuild_sparse_tensor "
                     "_rebuild_nested_tensor _rebuild_meta_tensor_no_storage "
                     "_rebuild_wrapper_subclass _rebuild_device_tensor_from_* "},
};

/*
 * Libraries move their classes between private modules, so here a module also stands for the
 * modules below it and for the packages above it.
 */
/* clang-format off */
static const module_names models[] = {
    {"lightgbm.sklearn",
     "LGBMClassifier LGBMRanker LGBMRegressor "},
    {"scipy.interpolate._bsplines",
     "BSpline "},
    {"scipy.sparse._coo",
     "coo_array coo_matrix "},
    {"scipy.sparse._csc",
     "csc_array csc_matrix "},
    {"scipy.sparse._csr",
     "csr_array csr_matrix "},
    {"scipy.sparse._dia",
     "dia_array dia_matrix "},
    {"sklearn._loss",
     "AbsoluteError CyAbsoluteError CyExponentialLoss CyHalfBinomialLoss CyHalfGammaLoss "
     "CyHalfMultinomialLoss CyHalfPoissonLoss CyHalfSquaredError CyHalfTweedieLoss "
     "CyHalfTweedieLossIdentity CyHuberLoss CyPinballLoss ExponentialLoss HalfBinomialLoss "
     "HalfGammaLoss HalfLogitLink HalfMultinomialLoss HalfPoissonLoss HalfSquaredError "
     "HalfTweedieLoss HalfTweedieLossIdentity HuberLoss IdentityLink Interval LogLink LogitLink "
     "MultinomialLogit PinballLoss __pyx_unpickle_Cy* "},
    {"sklearn.calibration",
     "CalibratedClassifierCV _CalibratedClassifier _SigmoidCalibration "},
    {"sklearn.cluster",
     "AffinityPropagation AgglomerativeClustering Birch BisectingKMeans DBSCAN "
     "FeatureAgglomeration HDBSCAN KMeans MeanShift MiniBatchKMeans OPTICS SpectralBiclustering "
     "SpectralClustering SpectralCoclustering _BisectingTree _CFNode _CFSubcluster "
     "_kmeans_single_lloyd "},
    {"sklearn.compose",
     "ColumnTransformer TransformedTargetRegressor _RemainderColsList make_column_selector "},
    {"sklearn.covariance",
     "EllipticEnvelope EmpiricalCovariance GraphicalLasso GraphicalLassoCV LedoitWolf MinCovDet "
     "OAS ShrunkCovariance "},
    {"sklearn.cross_decomposition",
     "CCA PLSCanonical PLSRegression PLSSVD "},
    {"sklearn.decomposition",
     "DictionaryLearning FactorAnalysis FastICA IncrementalPCA KernelPCA "
     "LatentDirichletAllocation MiniBatchDictionaryLearning MiniBatchNMF MiniBatchSparsePCA NMF "
     "PCA SparseCoder SparsePCA TruncatedSVD "},
    {"sklearn.discriminant_analysis",
     "LinearDiscriminantAnalysis QuadraticDiscriminantAnalysis "},
    {"sklearn.dummy",
     "DummyClassifier DummyRegressor "},
    {"sklearn.ensemble",
     "AdaBoostClassifier AdaBoostRegressor BaggingClassifier BaggingRegressor "
     "ExtraTreesClassifier ExtraTreesRegressor GradientBoostingClassifier "
     "GradientBoostingRegressor HistGradientBoostingClassifier HistGradientBoostingRegressor "
     "IsolationForest RandomForestClassifier RandomForestRegressor RandomTreesEmbedding "
     "StackingClassifier StackingRegressor TreePredictor VotingClassifier VotingRegressor "
     "_BinMapper "},
    {"sklearn.feature_extraction",
     "CountVectorizer DictVectorizer FeatureHasher HashingVectorizer PatchExtractor "
     "TfidfTransformer TfidfVectorizer "},
    {"sklearn.feature_selection",
     "GenericUnivariateSelect RFE RFECV SelectFdr SelectFpr SelectFromModel SelectFwe "
     "SelectKBest SelectPercentile SequentialFeatureSelector VarianceThreshold chi2 f_classif "
     "f_regression mutual_info_classif mutual_info_regression r_regression "},
    {"sklearn.frozen",
     "FrozenEstimator "},
    {"sklearn.gaussian_process",
     "ConstantKernel DotProduct ExpSineSquared GaussianProcessClassifier "
     "GaussianProcessRegressor Matern Product RBF RationalQuadratic Sum WhiteKernel "
     "_BinaryGaussianProcessClassifierLaplace "},
    {"sklearn.impute",
     "IterativeImputer KNNImputer MissingIndicator SimpleImputer _ImputerTriplet "},
    {"sklearn.isotonic",
     "IsotonicRegression "},
    {"sklearn.kernel_approximation",
     "AdditiveChi2Sampler Nystroem PolynomialCountSketch RBFSampler SkewedChi2Sampler "},
    {"sklearn.kernel_ridge",
     "KernelRidge "},
    {"sklearn.linear_model",
     "ARDRegression BayesianRidge ElasticNet ElasticNetCV EpsilonInsensitive GammaRegressor "
     "Hinge HuberRegressor Lars LarsCV Lasso LassoCV LassoLars LassoLarsCV LassoLarsIC "
     "LinearRegression Log LogisticRegression LogisticRegressionCV ModifiedHuber "
     "MultiTaskElasticNet MultiTaskElasticNetCV MultiTaskLasso MultiTaskLassoCV "
     "OrthogonalMatchingPursuit OrthogonalMatchingPursuitCV PassiveAggressiveClassifier "
     "PassiveAggressiveRegressor Perceptron PoissonRegressor QuantileRegressor RANSACRegressor "
     "Ridge RidgeCV RidgeClassifier RidgeClassifierCV SGDClassifier SGDOneClassSVM SGDRegressor "
     "SquaredHinge SquaredLoss TheilSenRegressor TweedieRegressor "},
    {"sklearn.manifold",
     "ClassicalMDS Isomap LocallyLinearEmbedding MDS SpectralEmbedding TSNE "},
    {"sklearn.metrics",
     "BrayCurtisDistance BrayCurtisDistance64 CanberraDistance CanberraDistance64 "
     "ChebyshevDistance ChebyshevDistance64 EuclideanDistance EuclideanDistance32 "
     "EuclideanDistance64 HammingDistance HammingDistance64 HaversineDistance HaversineDistance64 "
     "JaccardDistance JaccardDistance64 MahalanobisDistance MahalanobisDistance64 "
     "ManhattanDistance ManhattanDistance64 MinkowskiDistance MinkowskiDistance64 "
     "SEuclideanDistance SEuclideanDistance64 accuracy_score adjusted_mutual_info_score "
     "adjusted_rand_score average_precision_score balanced_accuracy_score brier_score_loss "
     "cohen_kappa_score completeness_score d2_absolute_error_score d2_brier_score "
     "d2_log_loss_score explained_variance_score f1_score fbeta_score fowlkes_mallows_score "
     "homogeneity_score jaccard_score log_loss matthews_corrcoef max_error mean_absolute_error "
     "mean_absolute_percentage_error mean_gamma_deviance mean_poisson_deviance mean_squared_error "
     "mean_squared_log_error median_absolute_error mutual_info_score negative_likelihood_ratio "
     "newObj normalized_mutual_info_score positive_likelihood_ratio precision_score r2_score "
     "rand_score recall_score roc_auc_score root_mean_squared_error root_mean_squared_log_error "
     "top_k_accuracy_score v_measure_score "},
    {"sklearn.mixture",
     "BayesianGaussianMixture GaussianMixture "},
    {"sklearn.model_selection",
     "FixedThresholdClassifier GridSearchCV GroupKFold KFold RandomizedSearchCV RepeatedKFold "
     "RepeatedStratifiedKFold ShuffleSplit StratifiedKFold StratifiedShuffleSplit "
     "TimeSeriesSplit TunedThresholdClassifierCV "},
    {"sklearn.multiclass",
     "OneVsOneClassifier OneVsRestClassifier OutputCodeClassifier _ConstantPredictor "},
    {"sklearn.multioutput",
     "ClassifierChain MultiOutputClassifier MultiOutputRegressor RegressorChain "},
    {"sklearn.naive_bayes",
     "BernoulliNB CategoricalNB ComplementNB GaussianNB MultinomialNB "},
    {"sklearn.neighbors",
     "BallTree KDTree KNeighborsClassifier KNeighborsRegressor KNeighborsTransformer "
     "KernelDensity LocalOutlierFactor NearestCentroid NearestNeighbors "
     "NeighborhoodComponentsAnalysis RadiusNeighborsClassifier RadiusNeighborsRegressor "
     "RadiusNeighborsTransformer newObj "},
    {"sklearn.neural_network",
     "AdamOptimizer BernoulliRBM MLPClassifier MLPRegressor SGDOptimizer "},
    {"sklearn.pipeline",
     "FeatureUnion Pipeline "},
    {"sklearn.preprocessing",
     "Binarizer FunctionTransformer KBinsDiscretizer KernelCenterer LabelBinarizer LabelEncoder "
     "MaxAbsScaler MinMaxScaler MultiLabelBinarizer Normalizer OneHotEncoder OrdinalEncoder "
     "PolynomialFeatures PowerTransformer QuantileTransformer RobustScaler SplineTransformer "
     "StandardScaler TargetEncoder "},
    {"sklearn.random_projection",
     "GaussianRandomProjection SparseRandomProjection "},
    {"sklearn.semi_supervised",
     "LabelPropagation LabelSpreading SelfTrainingClassifier "},
    {"sklearn.svm",
     "LinearSVC LinearSVR NuSVC NuSVR OneClassSVM SVC SVR "},
    {"sklearn.tree",
     "DecisionTreeClassifier DecisionTreeRegressor ExtraTreeClassifier ExtraTreeRegressor Tree "},
    {"sklearn.utils",
     "Bunch MetadataRequest MethodMetadataRequest check_array "},
    {"tensorflow.python.ops",
     "elu gelu leaky_relu log_softmax_v2 relu relu6 selu sigmoid softmax_v2 softplus softsign "
     "swish tanh "},
    {"torch._C",
     "_VariableFunctionsClass "},
    {"torch._C._nn",
     "gelu log_sigmoid softplus "},
    {"torch.nn.functional",
     "elu gelu hardsigmoid hardswish leaky_relu mish relu selu sigmoid silu softmax tanh "},
    {"torch.nn.modules",
     "AdaptiveAvgPool1d AdaptiveAvgPool2d AdaptiveAvgPool3d AdaptiveLogSoftmaxWithLoss "
     "AdaptiveMaxPool1d AdaptiveMaxPool2d AdaptiveMaxPool3d AlphaDropout AvgPool1d AvgPool2d "
     "AvgPool3d BCELoss BCEWithLogitsLoss BatchNorm1d BatchNorm2d BatchNorm3d Bilinear CELU "
     "CTCLoss ChannelShuffle CircularPad1d CircularPad2d CircularPad3d ConstantPad1d "
     "ConstantPad2d ConstantPad3d Container Conv1d Conv2d Conv3d ConvTranspose1d ConvTranspose2d "
     "ConvTranspose3d CosineEmbeddingLoss CosineSimilarity CrossEntropyLoss CrossMapLRN2d "
     "Dropout Dropout1d Dropout2d Dropout3d ELU Embedding EmbeddingBag FeatureAlphaDropout "
     "Flatten Fold FractionalMaxPool2d FractionalMaxPool3d GELU GLU GRU GRUCell GaussianNLLLoss "
     "GroupNorm Hardshrink Hardsigmoid Hardswish Hardtanh HingeEmbeddingLoss HuberLoss Identity "
     "InstanceNorm1d InstanceNorm2d InstanceNorm3d KLDivLoss L1Loss LPPool1d LPPool2d LPPool3d "
     "LSTM LSTMCell LayerNorm LazyBatchNorm1d LazyBatchNorm2d LazyBatchNorm3d LazyConv1d "
     "LazyConv2d LazyConv3d LazyConvTranspose1d LazyConvTranspose2d LazyConvTranspose3d "
     "LazyInstanceNorm1d LazyInstanceNorm2d LazyInstanceNorm3d LazyLinear LeakyReLU Linear "
     "LinearCrossEntropyLoss LocalResponseNorm LogSigmoid LogSoftmax MSELoss MarginRankingLoss "
     "MaxPool1d MaxPool2d MaxPool3d MaxUnpool1d MaxUnpool2d MaxUnpool3d Mish Module ModuleDict "
     "ModuleList MultiLabelMarginLoss MultiLabelSoftMarginLoss MultiMarginLoss "
     "MultiheadAttention NLLLoss NLLLoss2d NonDynamicallyQuantizableLinear PReLU "
     "PairwiseDistance ParameterDict ParameterList PixelShuffle PixelUnshuffle PoissonNLLLoss "
     "RMSNorm RNN RNNBase RNNCell RNNCellBase RReLU ReLU ReLU6 ReflectionPad1d ReflectionPad2d "
     "ReflectionPad3d ReplicationPad1d ReplicationPad2d ReplicationPad3d SELU Sequential SiLU "
     "Sigmoid SmoothL1Loss SoftMarginLoss Softmax Softmax2d Softmin Softplus Softshrink Softsign "
     "SyncBatchNorm Tanh Tanhshrink Threshold Transformer TransformerDecoder "
     "TransformerDecoderLayer TransformerEncoder TransformerEncoderLayer TripletMarginLoss "
     "TripletMarginWithDistanceLoss Unflatten Unfold Upsample UpsamplingBilinear2d "
     "UpsamplingNearest2d ZeroPad1d ZeroPad2d ZeroPad3d _LinearWithBias _WrappedHook "},
    {"torch.nn.parallel.data_parallel",
     "DataParallel "},
    {"torch.nn.parameter",
     "UninitializedBuffer UninitializedParameter "},
    {"torch.nn.utils.spectral_norm",
     "SpectralNorm SpectralNormLoadStateDictPreHook SpectralNormStateDictHook "},
    {"torch.nn.utils.weight_norm",
     "WeightNorm "},
    {"torch.optim",
     "ASGD Adadelta Adafactor Adagrad Adam AdamW Adamax LBFGS Muon NAdam RAdam RMSprop Rprop SGD "
     "SparseAdam "},
    {"torch.optim.lr_scheduler",
     "ChainedScheduler ConstantLR CosineAnnealingLR CosineAnnealingWarmRestarts CyclicLR "
     "ExponentialLR LambdaLR LinearLR MultiStepLR MultiplicativeLR OneCycleLR PolynomialLR "
     "ReduceLROnPlateau SequentialLR StepLR "},
    {"torch.optim.swa_utils",
     "AveragedModel SWALR "},
    {"torchvision.models._utils",
     "IntermediateLayerGetter "},
    {"torchvision.models.alexnet",
     "AlexNet "},
    {"torchvision.models.convnext",
     "CNBlock ConvNeXt LayerNorm2d "},
    {"torchvision.models.densenet",
     "DenseNet _DenseBlock _DenseLayer _Transition "},
    {"torchvision.models.detection._utils",
     "BalancedPositiveNegativeSampler BoxCoder BoxLinearCoder Matcher SSDMatcher "},
    {"torchvision.models.detection.anchor_utils",
     "AnchorGenerator DefaultBoxGenerator "},
    {"torchvision.models.detection.backbone_utils",
     "BackboneWithFPN "},
    {"torchvision.models.detection.faster_rcnn",
     "FastRCNNConvFCHead FastRCNNPredictor FasterRCNN TwoMLPHead "},
    {"torchvision.models.detection.fcos",
     "FCOS FCOSClassificationHead FCOSHead FCOSRegressionHead "},
    {"torchvision.models.detection.keypoint_rcnn",
     "KeypointRCNN KeypointRCNNHeads KeypointRCNNPredictor "},
    {"torchvision.models.detection.mask_rcnn",
     "MaskRCNN MaskRCNNHeads MaskRCNNPredictor "},
    {"torchvision.models.detection.retinanet",
     "RetinaNet RetinaNetClassificationHead RetinaNetHead RetinaNetRegressionHead "},
    {"torchvision.models.detection.roi_heads",
     "RoIHeads "},
    {"torchvision.models.detection.rpn",
     "RPNHead RegionProposalNetwork "},
    {"torchvision.models.detection.ssd",
     "SSD SSDClassificationHead SSDFeatureExtractorVGG SSDHead SSDRegressionHead "},
    {"torchvision.models.detection.ssdlite",
     "SSDLiteClassificationHead SSDLiteFeatureExtractorMobileNet SSDLiteHead "
     "SSDLiteRegressionHead "},
    {"torchvision.models.detection.transform",
     "GeneralizedRCNNTransform "},
    {"torchvision.models.efficientnet",
     "EfficientNet FusedMBConv MBConv "},
    {"torchvision.models.googlenet",
     "BasicConv2d GoogLeNet Inception InceptionAux "},
    {"torchvision.models.inception",
     "BasicConv2d Inception3 InceptionA InceptionAux InceptionB InceptionC InceptionD InceptionE "},
    {"torchvision.models.maxvit",
     "MBConv MaxVit MaxVitBlock MaxVitLayer PartitionAttentionLayer "
     "RelativePositionalMultiHeadAttention SwapAxes WindowDepartition WindowPartition "},
    {"torchvision.models.mnasnet",
     "MNASNet _InvertedResidual "},
    {"torchvision.models.mobilenetv2",
     "InvertedResidual MobileNetV2 "},
    {"torchvision.models.mobilenetv3",
     "InvertedResidual MobileNetV3 "},
    {"torchvision.models.optical_flow.raft",
     "BottleneckBlock ConvGRU CorrBlock FeatureEncoder FlowHead MaskPredictor MotionEncoder RAFT "
     "RecurrentBlock ResidualBlock UpdateBlock _pass_through_h "},
    {"torchvision.models.regnet",
     "AnyStage BottleneckTransform RegNet ResBottleneckBlock SimpleStemIN "},
    {"torchvision.models.resnet",
     "BasicBlock Bottleneck ResNet "},
    {"torchvision.models.segmentation.deeplabv3",
     "ASPP ASPPConv ASPPPooling DeepLabHead DeepLabV3 "},
    {"torchvision.models.segmentation.fcn",
     "FCN FCNHead "},
    {"torchvision.models.segmentation.lraspp",
     "LRASPP LRASPPHead "},
    {"torchvision.models.shufflenetv2",
     "InvertedResidual ShuffleNetV2 "},
    {"torchvision.models.squeezenet",
     "Fire SqueezeNet "},
    {"torchvision.models.swin_transformer",
     "PatchMerging PatchMergingV2 ShiftedWindowAttention ShiftedWindowAttentionV2 "
     "SwinTransformer SwinTransformerBlock SwinTransformerBlockV2 "},
    {"torchvision.models.vgg",
     "VGG "},
    {"torchvision.models.video.mvit",
     "MViT MultiscaleAttention MultiscaleBlock Pool PositionalEncoding "},
    {"torchvision.models.video.resnet",
     "BasicBlock BasicStem Bottleneck Conv2Plus1D Conv3DNoTemporal Conv3DSimple R2Plus1dStem "
     "VideoResNet "},
    {"torchvision.models.video.s3d",
     "S3D SepInceptionBlock3D TemporalSeparableConv "},
    {"torchvision.models.video.swin_transformer",
     "PatchEmbed3d ShiftedWindowAttention3d SwinTransformer3d "},
    {"torchvision.models.vision_transformer",
     "Encoder EncoderBlock MLPBlock VisionTransformer "},
    {"torchvision.ops.boxes",
     "box_iou "},
    {"torchvision.ops.deform_conv",
     "DeformConv2d "},
    {"torchvision.ops.feature_pyramid_network",
     "FeaturePyramidNetwork LastLevelMaxPool LastLevelP6P7 "},
    {"torchvision.ops.misc",
     "Conv2dNormActivation Conv3dNormActivation ConvNormActivation FrozenBatchNorm2d MLP Permute "
     "SqueezeExcitation "},
    {"torchvision.ops.poolers",
     "MultiScaleRoIAlign "},
    {"torchvision.ops.roi_align",
     "RoIAlign "},
    {"torchvision.ops.stochastic_depth",
     "StochasticDepth "},
    {"torchvision.transforms",
     "CenterCrop ColorJitter Compose ConvertImageDtype GaussianBlur Grayscale InterpolationMode "
     "Normalize PILToTensor Pad RandomAffine RandomApply RandomChoice RandomCrop RandomErasing "
     "RandomGrayscale RandomHorizontalFlip RandomPerspective RandomResizedCrop RandomRotation "
     "RandomVerticalFlip Resize ToPILImage ToTensor "},
    {"xgboost.sklearn",
     "XGBClassifier XGBRFClassifier XGBRFRegressor XGBRanker XGBRegressor "},
    {"nemo.collections.asr.modules",
     "AudioToMFCCPreprocessor AudioToMelSpectrogramPreprocessor ConformerEncoder ConvASRDecoder "
     "ConvASRDecoderClassification ConvASREncoder CropOrPadSpectrogramAugmentation ECAPAEncoder "
     "RNNTDecoder RNNTJoint SpeakerDecoder SpectrogramAugmentation SqueezeformerEncoder "},
    {"nemo.collections.tts.modules",
     "AlignmentEncoder FFTransformerDecoder FFTransformerEncoder Generator TemporalPredictor "},
};
/* clang-format on */

/* These constructors read files or start a process group, but pickles do not call them. */
static const module_names states[] = {
    {"joblib.numpy_pickle", "NumpyArrayWrapper "},
    {"torch.utils.hooks", "RemovableHandle "},
    {"xgboost.core", "Booster "},
    {"lightgbm.basic", "Booster "},
    {"transformers.training_args", "TrainingArguments "},
    {"transformers.training_args_seq2seq", "Seq2SeqTrainingArguments "},
    {"transformers.trainer_pt_utils", "AcceleratorConfig "},
    {"transformers.generation.configuration_utils", "GenerationConfig "},
    {"transformers.integrations.deepspeed", "HfDeepSpeedConfig HfTrainerDeepSpeedConfig "},
    {"accelerate.state", "PartialState "},
    {"accelerate.utils.dataclasses", "DeepSpeedPlugin "},
    {"accelerate.utils.deepspeed", "HfDeepSpeedConfig "},
    {"sentence_transformers.training_args", "SentenceTransformerTrainingArguments "},
    {"trl.trainer.dpo_config", "DPOConfig "},
    {"trl.trainer.grpo_config", "GRPOConfig "},
    {"trl.trainer.sft_config", "SFTConfig "},
};

static const module_names scorers[] = {
    {"sklearn.metrics._scorer", "_CurveScorer _MultimetricScorer _PassthroughScorer _PredictScorer "
                                "_ProbaScorer _Scorer _ThresholdScorer "},
};

static bool is_within(const char *module, const char *package)
{
    return strncmp(module, package, strlen(package)) == 0 && strchr(".", module[strlen(package)]);
}

/* A package of one word, such as "torch", exports too much to stand for a module below it. */
static bool is_related(const char *module, const char *listed)
{
    return is_within(module, listed) || (strchr(module, '.') && is_within(listed, module));
}

static bool is_listed(const module_names *list, size_t count, const char *module, const char *name)
{
    for (size_t index = 0; index < count; index++)
        if ((list == models ? is_related(module, list[index].module)
                            : strcmp(module, list[index].module) == 0) &&
            pfmt_word_list_has(list[index].names, name))
            return true;
    return false;
}

pfmt_safety pfmt_safety_of(const char *module, const char *name)
{
    return is_listed(values, PFMT_COUNT_OF(values), module, name)     ? PFMT_SAFE_VALUE
           : is_listed(models, PFMT_COUNT_OF(models), module, name)   ? PFMT_SAFE_MODEL
           : is_listed(states, PFMT_COUNT_OF(states), module, name)   ? PFMT_SAFE_STATE
           : is_listed(scorers, PFMT_COUNT_OF(scorers), module, name) ? PFMT_SAFE_SCORER
                                                                      : PFMT_SAFE_NOT;
}
