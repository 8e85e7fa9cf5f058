/*
 * The safe imports of scikit-learn, from version 0.19 on, and of the libraries that go with it.
 *
 * These stay out:
 * - pandas' objects. A table copies the attributes that its "_metadata" names to its columns, so a
 *   pickle can get hold of any method, such as DataFrame.eval or to_csv.
 * - SciPy's distributions, which compile code from their state.
 * - joblib's Memory, which writes files and reads pickles.
 */
#include "review/audit/safe_lists.h"

/* clang-format off */
/*
 * A constructor keeps its arguments, and restoring sets attributes. The functions only compute.
 * Some versions name the compiled losses by the bare module "_loss".
 */
const pfmt_module_names pfmt_safe_estimators[] = {
    {"_loss",
     "CyAbsoluteError CyExponentialLoss CyHalfBinomialLoss CyHalfGammaLoss CyHalfMultinomialLoss "
     "CyHalfPoissonLoss CyHalfSquaredError CyHalfTweedieLoss CyHalfTweedieLossIdentity "
     "CyHuberLoss CyPinballLoss __pyx_unpickle_Cy* "},
    {"lightgbm.sklearn",
     "LGBMClassifier LGBMRanker LGBMRegressor "},
    {"scipy.interpolate._bsplines",
     "BSpline "},
    {"scipy.sparse",
     "bsr_array bsr_matrix coo_array coo_matrix csc_array csc_matrix csr_array csr_matrix "
     "dia_array dia_matrix dok_array dok_matrix lil_array lil_matrix "},
    {"sklearn._loss",
     "AbsoluteError CyAbsoluteError CyExponentialLoss CyHalfBinomialLoss CyHalfGammaLoss "
     "CyHalfMultinomialLoss CyHalfPoissonLoss CyHalfSquaredError CyHalfTweedieLoss "
     "CyHalfTweedieLossIdentity CyHuberLoss CyPinballLoss DistributionBoundary ExponentialLoss "
     "GammaDistribution HalfBinomialLoss HalfGammaLoss HalfLogitLink HalfMultinomialLoss "
     "HalfPoissonLoss HalfSquaredError HalfTweedieLoss HalfTweedieLossIdentity HuberLoss "
     "IdentityLink Interval InverseGaussianDistribution LogLink LogitLink MultinomialLogit "
     "NormalDistribution PinballLoss PoissonDistribution TweedieDistribution __pyx_unpickle_Cy* "},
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
     "AdaBoostClassifier AdaBoostRegressor BaggingClassifier BaggingRegressor BinaryCrossEntropy "
     "BinomialDeviance CategoricalCrossEntropy ExponentialLoss ExtraTreesClassifier "
     "ExtraTreesRegressor GradientBoostingClassifier GradientBoostingRegressor "
     "HistGradientBoostingClassifier HistGradientBoostingRegressor HuberLossFunction "
     "IsolationForest LeastAbsoluteDeviation LeastAbsoluteError LeastSquares LeastSquaresError "
     "LogOddsEstimator MeanEstimator MultinomialDeviance Poisson PriorProbabilityEstimator "
     "QuantileEstimator QuantileLossFunction RandomForestClassifier RandomForestRegressor "
     "RandomTreesEmbedding ScaledLogOddsEstimator StackingClassifier StackingRegressor "
     "TreePredictor VotingClassifier VotingRegressor ZeroEstimator _BinMapper "},
    {"sklearn.feature_extraction",
     "CountVectorizer DictVectorizer FeatureHasher HashingVectorizer PatchExtractor "
     "TfidfTransformer TfidfVectorizer "},
    {"sklearn.feature_selection",
     "GenericUnivariateSelect RFE RFECV SelectFdr SelectFpr SelectFromModel SelectFwe SelectKBest "
     "SelectPercentile SequentialFeatureSelector VarianceThreshold chi2 f_classif f_regression "
     "mutual_info_classif mutual_info_regression r_regression "},
    {"sklearn.frozen",
     "FrozenEstimator "},
    {"sklearn.gaussian_process",
     "CompoundKernel ConstantKernel DotProduct ExpSineSquared Exponentiation "
     "GaussianProcessClassifier GaussianProcessRegressor Matern Product RBF RationalQuadratic Sum "
     "WhiteKernel _BinaryGaussianProcessClassifierLaplace "},
    {"sklearn.grid_search",
     "GridSearchCV RandomizedSearchCV _CVScoreTuple "},
    {"sklearn.impute",
     "IterativeImputer KNNImputer MissingIndicator SimpleImputer _ImputerTriplet "},
    {"sklearn.isotonic",
     "IsotonicRegression "},
    {"sklearn.kernel_approximation",
     "AdditiveChi2Sampler Nystroem PolynomialCountSketch RBFSampler SkewedChi2Sampler "},
    {"sklearn.kernel_ridge",
     "KernelRidge "},
    {"sklearn.linear_model",
     "ARDRegression BayesianRidge ElasticNet ElasticNetCV EpsilonInsensitive GammaRegressor Hinge "
     "Huber HuberRegressor IdentityLink Lars LarsCV Lasso LassoCV LassoLars LassoLarsCV "
     "LassoLarsIC LinearRegression Log LogLink LogisticRegression LogisticRegressionCV LogitLink "
     "ModifiedHuber MultiTaskElasticNet MultiTaskElasticNetCV MultiTaskLasso MultiTaskLassoCV "
     "OrthogonalMatchingPursuit OrthogonalMatchingPursuitCV PassiveAggressiveClassifier "
     "PassiveAggressiveRegressor Perceptron PoissonRegressor QuantileRegressor RANSACRegressor "
     "Ridge RidgeCV RidgeClassifier RidgeClassifierCV SGDClassifier SGDOneClassSVM SGDRegressor "
     "SquaredEpsilonInsensitive SquaredHinge SquaredLoss TheilSenRegressor TweedieRegressor "},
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
     "FixedThresholdClassifier GridSearchCV GroupKFold GroupShuffleSplit HalvingGridSearchCV "
     "HalvingRandomSearchCV KFold LeaveOneGroupOut LeaveOneOut PredefinedSplit RandomizedSearchCV "
     "RepeatedKFold RepeatedStratifiedKFold ShuffleSplit StratifiedGroupKFold StratifiedKFold "
     "StratifiedShuffleSplit TimeSeriesSplit TunedThresholdClassifierCV "},
    {"sklearn.multiclass",
     "OneVsOneClassifier OneVsRestClassifier OutputCodeClassifier _ConstantPredictor "},
    {"sklearn.multioutput",
     "ClassifierChain MultiOutputClassifier MultiOutputRegressor RegressorChain "},
    {"sklearn.naive_bayes",
     "BernoulliNB CategoricalNB ComplementNB GaussianNB MultinomialNB "},
    {"sklearn.neighbors",
     "BallTree BrayCurtisDistance CanberraDistance ChebyshevDistance EuclideanDistance "
     "HammingDistance HaversineDistance JaccardDistance KDTree KNeighborsClassifier "
     "KNeighborsRegressor KNeighborsTransformer KernelDensity LocalOutlierFactor "
     "MahalanobisDistance ManhattanDistance MinkowskiDistance NearestCentroid NearestNeighbors "
     "NeighborhoodComponentsAnalysis RadiusNeighborsClassifier RadiusNeighborsRegressor "
     "RadiusNeighborsTransformer SEuclideanDistance newObj "},
    {"sklearn.neural_network",
     "AdamOptimizer BernoulliRBM MLPClassifier MLPRegressor SGDOptimizer "},
    {"sklearn.pipeline",
     "FeatureUnion Pipeline "},
    {"sklearn.preprocessing",
     "Binarizer FunctionTransformer Imputer KBinsDiscretizer KernelCenterer LabelBinarizer "
     "LabelEncoder MaxAbsScaler MinMaxScaler MultiLabelBinarizer Normalizer OneHotEncoder "
     "OrdinalEncoder PolynomialFeatures PowerTransformer QuantileTransformer RobustScaler "
     "SplineTransformer StandardScaler TargetEncoder "},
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
    {"xgboost.sklearn",
     "XGBClassifier XGBRFClassifier XGBRFRegressor XGBRanker XGBRegressor "},
    {0},
};

/* The boosters' constructors read files, and joblib's wrapper reads on in the stream. */
const pfmt_module_names pfmt_safe_estimator_states[] = {
    {"catboost.core ",
     "CatBoost CatBoostClassifier CatBoostRanker CatBoostRegressor "},
    {"joblib.numpy_pickle sklearn.externals.joblib.numpy_pickle ",
     "NumpyArrayWrapper "},
    {"lightgbm.basic xgboost.core ",
     "Booster "},
    {0},
};

const pfmt_module_names pfmt_safe_scorers[] = {
    {"sklearn.metrics._scorer sklearn.metrics.scorer ",
     "_CurveScorer _MultimetricScorer _PassthroughScorer _PredictScorer _ProbaScorer _Scorer "
     "_ThresholdScorer _passthrough_scorer "},
    {0},
};
/* clang-format on */
