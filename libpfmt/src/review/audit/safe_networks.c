/*
 * The safe imports of neural networks that are saved whole.
 *
 * Restoring a module sets its attributes. A pickle can also have the module called, and the module
 * then calls its layers and hooks, which the pickle has to import too.
 *
 * These stay out:
 * - torch.ScriptObject, as in whole quantized modules, whose state names a class of any loaded
 *   library.
 * - torch.fx's graphs, which are source code; and DistributedDataParallel, which joins a process
 *   group.
 * - fastai's Learner, whose transforms and callbacks look methods up by names in their state.
 */
#include "review/audit/safe_lists.h"

/* clang-format off */
/* Their constructors only make layers. */
const pfmt_module_names pfmt_safe_torch_models[] = {
    {"nemo.collections.asr.modules",
     "AudioToMFCCPreprocessor AudioToMelSpectrogramPreprocessor ConformerEncoder ConvASRDecoder "
     "ConvASRDecoderClassification ConvASREncoder CropOrPadSpectrogramAugmentation ECAPAEncoder "
     "RNNTDecoder RNNTJoint SpeakerDecoder SpectrogramAugmentation SqueezeformerEncoder "},
    {"nemo.collections.tts.modules",
     "AlignmentEncoder FFTransformerDecoder FFTransformerEncoder Generator TemporalPredictor "},
    {"tensorflow.python.ops",
     "elu gelu leaky_relu log_softmax_v2 relu relu6 selu sigmoid softmax_v2 softplus softsign "
     "swish tanh "},
    {"torch._C",
     "_VariableFunctionsClass "},
    {"torch._C._nn",
     "gelu log_sigmoid softplus "},
    {"torch.nn.functional",
     "binary_cross_entropy binary_cross_entropy_with_logits cross_entropy elu gelu hardsigmoid "
     "hardswish l1_loss leaky_relu log_softmax mish mse_loss nll_loss relu relu6 selu sigmoid "
     "silu smooth_l1_loss softmax tanh "},
    {"torch.nn.modules",
     "AdaptiveAvgPool1d AdaptiveAvgPool2d AdaptiveAvgPool3d AdaptiveLogSoftmaxWithLoss "
     "AdaptiveMaxPool1d AdaptiveMaxPool2d AdaptiveMaxPool3d AlphaDropout AvgPool1d AvgPool2d "
     "AvgPool3d BCELoss BCEWithLogitsLoss BatchNorm1d BatchNorm2d BatchNorm3d Bilinear CELU "
     "CTCLoss ChannelShuffle CircularPad1d CircularPad2d CircularPad3d ConstantPad1d "
     "ConstantPad2d ConstantPad3d Container Conv1d Conv2d Conv3d ConvTranspose1d ConvTranspose2d "
     "ConvTranspose3d CosineEmbeddingLoss CosineSimilarity CrossEntropyLoss CrossMapLRN2d Dropout "
     "Dropout1d Dropout2d Dropout3d ELU Embedding EmbeddingBag FeatureAlphaDropout Flatten Fold "
     "FractionalMaxPool2d FractionalMaxPool3d GELU GLU GRU GRUCell GaussianNLLLoss GroupNorm "
     "Hardshrink Hardsigmoid Hardswish Hardtanh HingeEmbeddingLoss HuberLoss Identity "
     "InstanceNorm1d InstanceNorm2d InstanceNorm3d KLDivLoss L1Loss LPPool1d LPPool2d LPPool3d "
     "LSTM LSTMCell LayerNorm LazyBatchNorm1d LazyBatchNorm2d LazyBatchNorm3d LazyConv1d "
     "LazyConv2d LazyConv3d LazyConvTranspose1d LazyConvTranspose2d LazyConvTranspose3d "
     "LazyInstanceNorm1d LazyInstanceNorm2d LazyInstanceNorm3d LazyLinear LeakyReLU Linear "
     "LinearCrossEntropyLoss LocalResponseNorm LogSigmoid LogSoftmax MSELoss MarginRankingLoss "
     "MaxPool1d MaxPool2d MaxPool3d MaxUnpool1d MaxUnpool2d MaxUnpool3d Mish Module ModuleDict "
     "ModuleList MultiLabelMarginLoss MultiLabelSoftMarginLoss MultiMarginLoss MultiheadAttention "
     "NLLLoss NLLLoss2d NonDynamicallyQuantizableLinear PReLU PairwiseDistance ParameterDict "
     "ParameterList PixelShuffle PixelUnshuffle PoissonNLLLoss RMSNorm RNN RNNBase RNNCell "
     "RNNCellBase RReLU ReLU ReLU6 ReflectionPad1d ReflectionPad2d ReflectionPad3d "
     "ReplicationPad1d ReplicationPad2d ReplicationPad3d SELU Sequential SiLU Sigmoid "
     "SmoothL1Loss SoftMarginLoss Softmax Softmax2d Softmin Softplus Softshrink Softsign "
     "SyncBatchNorm Tanh Tanhshrink Threshold Transformer TransformerDecoder "
     "TransformerDecoderLayer TransformerEncoder TransformerEncoderLayer TripletMarginLoss "
     "TripletMarginWithDistanceLoss Unflatten Unfold Upsample UpsamplingBilinear2d "
     "UpsamplingNearest2d ZeroPad1d ZeroPad2d ZeroPad3d _LinearWithBias _WrappedHook "},
    {"torch.nn.parallel.data_parallel",
     "DataParallel "},
    {"torch.nn.parameter",
     "UninitializedBuffer UninitializedParameter "},
    {"torch.nn.utils.prune",
     "CustomFromMask Identity L1Unstructured LnStructured PruningContainer RandomStructured "
     "RandomUnstructured "},
    {"torch.nn.utils.spectral_norm",
     "SpectralNorm SpectralNormLoadStateDictPreHook SpectralNormStateDictHook "},
    {"torch.nn.utils.weight_norm",
     "WeightNorm "},
    {"torch.optim",
     "ASGD Adadelta Adafactor Adagrad Adam AdamW Adamax LBFGS Muon NAdam RAdam RMSprop Rprop SGD "
     "SparseAdam _RequiredParameter "},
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
     "PatchMerging PatchMergingV2 ShiftedWindowAttention ShiftedWindowAttentionV2 SwinTransformer "
     "SwinTransformerBlock SwinTransformerBlockV2 "},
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
    {"torchvision.ops.drop_block",
     "DropBlock2d DropBlock3d "},
    {"torchvision.ops.feature_pyramid_network",
     "FeaturePyramidNetwork LastLevelMaxPool LastLevelP6P7 "},
    {"torchvision.ops.misc",
     "Conv2dNormActivation Conv3dNormActivation ConvNormActivation FrozenBatchNorm2d MLP Permute "
     "SqueezeExcitation "},
    {"torchvision.ops.poolers",
     "LevelMapper MultiScaleRoIAlign "},
    {"torchvision.ops.ps_roi_align",
     "PSRoIAlign "},
    {"torchvision.ops.ps_roi_pool",
     "PSRoIPool "},
    {"torchvision.ops.roi_align",
     "RoIAlign "},
    {"torchvision.ops.roi_pool",
     "RoIPool "},
    {"torchvision.ops.stochastic_depth",
     "StochasticDepth "},
    {"torchvision.transforms",
     "AugMix AutoAugment AutoAugmentPolicy CenterCrop ColorJitter Compose ConvertImageDtype "
     "ElasticTransform FiveCrop GaussianBlur Grayscale ImageClassification InterpolationMode "
     "LinearTransformation Normalize PILToTensor Pad RandAugment RandomAdjustSharpness "
     "RandomAffine RandomApply RandomAutocontrast RandomChoice RandomCrop RandomEqualize "
     "RandomErasing RandomGrayscale RandomHorizontalFlip RandomInvert RandomOrder "
     "RandomPerspective RandomPosterize RandomResizedCrop RandomRotation RandomSolarize "
     "RandomVerticalFlip Resize TenCrop ToDtype ToImage ToPILImage ToTensor TrivialAugmentWide "},
    {0},
};

/* Their constructors only make layers too, and look any layer's name up in a fixed table. */
const pfmt_module_names pfmt_safe_networks[] = {
    /* timm's most used families. Before version 0.8, the layers were in timm.models.layers. */
    {"timm.layers.* timm.models.layers.* ",
     "Attention AttentionPoolLatent BatchNormAct2d ClassifierHead Conv2dSame ConvNormAct DropPath "
     "EcaModule FastAdaptiveAvgPool GELU GELUTanh GlobalResponseNorm GlobalResponseNormMlp GluMlp "
     "HardMish HardSigmoid HardSwish LayerNorm LayerNorm2d LayerScale LayerScale2d Linear Mish "
     "MixedConv2d Mlp MultiQueryAttention2d NormMlpClassifierHead PReLU PatchEmbed QuickGELU "
     "RotaryEmbeddingCat SEModule SelectAdaptivePool2d Sigmoid Swish Tanh "},
    {"timm.models._efficientnet_blocks timm.models.efficientnet_blocks ",
     "ConvBnAct DepthwiseSeparableConv EdgeResidual InvertedResidual MobileAttention "
     "SqueezeExcite UniversalInvertedResidual "},
    {"timm.models._features timm.models.features ",
     "FeatureGetterNet FeatureInfo FeatureListNet "},
    {"timm.models.beit ",
     "Attention Beit Block "},
    {"timm.models.convnext ",
     "ConvNeXt ConvNeXtBlock ConvNeXtStage "},
    {"timm.models.deit ",
     "VisionTransformerDistilled "},
    {"timm.models.densenet ",
     "DenseBlock DenseLayer DenseNet DenseTransition "},
    {"timm.models.efficientnet ",
     "EfficientNet EfficientNetFeatures "},
    {"timm.models.eva ",
     "Eva EvaAttention EvaBlock "},
    {"timm.models.inception_v3 ",
     "InceptionA InceptionB InceptionC InceptionD InceptionE InceptionV3 "},
    {"timm.models.mobilenetv3 ",
     "MobileNetV3 "},
    {"timm.models.regnet ",
     "Bottleneck RegNet RegStage "},
    {"timm.models.resnet ",
     "BasicBlock Bottleneck ResNet "},
    {"timm.models.resnetv2 ",
     "DownsampleConv PreActBottleneck ResNetStage ResNetV2 "},
    {"timm.models.swin_transformer ",
     "PatchMerging SwinTransformer SwinTransformerBlock SwinTransformerStage WindowAttention "},
    {"timm.models.swin_transformer_v2 ",
     "PatchMerging SwinTransformerV2 SwinTransformerV2Block SwinTransformerV2Stage "
     "WindowAttention "},
    {"timm.models.vision_transformer ",
     "Attention Block LayerScale VisionTransformer "},
    {"timm.models.xception ",
     "Block SeparableConv2d Xception "},

    /* ultralytics' layers, without TorchVision, which downloads weights */
    {"ultralytics.nn.modules ultralytics.nn.modules.activation ultralytics.nn.modules.block "
     "ultralytics.nn.modules.conv ultralytics.nn.modules.head ultralytics.nn.modules.transformer ",
     "A2C2f AAttn ABlock AConv ADown AGLU AIFI Attention BNContrastiveHead Bottleneck "
     "BottleneckCSP C1 C2 C2PSA C2f C2fAttn C2fCIB C2fPSA C3 C3Ghost C3TR C3f C3k C3k2 C3x CBAM "
     "CBFuse CBLinear CIB ChannelAttention Classify Concat ContrastiveHead Conv Conv2 "
     "ConvTranspose DFL DWConv DWConvTranspose2d DeformableTransformerDecoder "
     "DeformableTransformerDecoderLayer Depth Detect ELAN1 Focus GhostBottleneck GhostConv "
     "HGBlock HGStem ImagePoolingAttn Index LRPCHead LayerNorm2d LightConv MLP MLPBlock "
     "MSDeformAttn MaxSigmoidAttnBlock OBB OBB26 PSA PSABlock Pose Pose26 Proto Proto26 "
     "RTDETRDecoder RealNVP RepBottleneck RepC3 RepCSP RepConv RepNCSPELAN4 RepVGGDW ResNetBlock "
     "ResNetLayer Residual SAVPE SCDown SPP SPPELAN SPPF Segment Segment26 SemanticSegment "
     "SpatialAttention SwiGLUFFN TransformerBlock TransformerEncoderLayer TransformerLayer "
     "WorldDetect YOLOEDetect YOLOESegment YOLOESegment26 v10Detect "},

    /*
     * YOLOv5's layers, without DetectMultiBackend and AutoShape, which open files and URLs. Its
     * repository's modules have no package's name.
     */
    {"models.common models.experimental models.yolo yolov5.models.common "
     "yolov5.models.experimental yolov5.models.yolo ",
     "Bottleneck BottleneckCSP C3 C3Ghost C3SPP C3TR C3x Classify Concat Contract Conv CrossConv "
     "DWConv DWConvTranspose2d Detect Expand Focus GhostBottleneck GhostConv MixConv2d Proto SPP "
     "SPPF Segment Sum TransformerBlock TransformerLayer "},

    /* The policies of stable-baselines3, which its loader makes with the file's arguments */
    {"stable_baselines3.common.policies ",
     "ActorCriticCnnPolicy ActorCriticPolicy MultiInputActorCriticPolicy "},
    {"stable_baselines3.common.torch_layers ",
     "CombinedExtractor FlattenExtractor NatureCNN "},
    {"stable_baselines3.common.sb2_compat.rmsprop_tf_like ",
     "RMSpropTFLike "},
    {"stable_baselines3.dqn.policies stable_baselines3.sac.policies "
     "stable_baselines3.td3.policies sb3_contrib.ars.policies sb3_contrib.crossq.policies "
     "sb3_contrib.qrdqn.policies sb3_contrib.tqc.policies ",
     "ARSLinearPolicy ARSPolicy CnnPolicy CrossQPolicy DQNPolicy MultiInputPolicy QRDQNPolicy "
     "SACPolicy TD3Policy TQCPolicy "},
    {"sb3_contrib.common.maskable.policies ",
     "MaskableActorCriticCnnPolicy MaskableActorCriticPolicy MaskableMultiInputActorCriticPolicy "},
    {"sb3_contrib.common.recurrent.policies ",
     "RecurrentActorCriticCnnPolicy RecurrentActorCriticPolicy "
     "RecurrentMultiInputActorCriticPolicy "},
    {0},
};

const pfmt_module_names pfmt_safe_network_states[] = {
    {"torch.utils.hooks ",
     "RemovableHandle "},

    /*
     * The constructor of a YOLO model reads a config, and evaluates strings in it. Where its
     * forward method takes "visualize", a call can save pictures of features, under fixed endings.
     */
    {"ultralytics.nn.tasks ",
     "ClassificationModel DepthModel DetectionModel OBBModel PoseModel RTDETRDetectionModel "
     "SegmentationModel SemanticSegmentationModel WorldModel YOLOEModel YOLOESegModel "},
    {"models.yolo yolov5.models.yolo ",
     "ClassificationModel DetectionModel Model SegmentationModel "},

    /* A YOLO model keeps its loss during training, and a classifier keeps its transforms. */
    {"ultralytics.utils.loss ultralytics.yolo.utils.loss ",
     "BCEDiceLoss BboxLoss DFLoss DepthLoss26 E2EDetectLoss E2ELoss FocalLoss KeypointLoss "
     "MultiChannelDiceLoss PoseLoss26 RLELoss RotatedBboxLoss SegmentLoss26 "
     "SemanticSegmentationLoss VarifocalLoss v8ClassificationLoss v8DetectionLoss v8OBBLoss "
     "v8PoseLoss v8SegmentationLoss "},
    {"ultralytics.utils.tal ultralytics.yolo.utils.tal ",
     "PoseTaskAlignedAssigner RotatedTaskAlignedAssigner SegTaskAlignedAssigner "
     "TaskAlignedAssigner "},
    {"ultralytics.data.augment ultralytics.yolo.data.augment ",
     "CenterCrop ClassifyLetterBox ToTensor "},
    {0},
};
/* clang-format on */
