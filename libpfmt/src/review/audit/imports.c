#include "review/audit/imports.h"

#include "model/formats/base/word_list.h"
#include "model/formats/pickle/pickle_calls.h"
#include "review/audit/safe_imports.h"

typedef struct {
    const char *reason;
    const char *names;
    /* Ordinary configs name these, to read their data or to refer to a class. */
    bool is_usual_in_configs;
} danger;

/*
 * No deny list is complete, so an unknown import fails too. This one keeps the known ways out from
 * under a policy's wildcards. A listed module covers every name in it. A pickle names a function by
 * the module that defines it, and a config by the module that exports it, so both are here.
 */
static const danger dangers[] = {
    {"run programs",
     "os posix nt subprocess _posixsubprocess _winapi commands popen2 pty multiprocessing "
     "asyncio webbrowser mailcap pip venv ensurepip distutils setuptools "
     "antigravity platform.popen platform._syscmd_ver pydoc uuid._get_command_stdout uuid._popen "
     "_aix_support _osx_support pexpect psutil.Popen torch.utils.collect_env "
     "torch.distributed.run torch.distributed.elastic joblib.externals.loky "
     "ultralytics.utils.checks "},
    {"run any code",
     "builtins.eval builtins.exec builtins.execfile builtins.compile builtins.__import__ "
     "builtins.apply builtins.breakpoint builtins.input builtins.help code codeop runpy importlib "
     "_frozen_importlib _frozen_importlib_external imp _imp zipimport pkgutil pdb "
     "bdb timeit profile cProfile trace doctest idlelib lib2to3 _pyrepl test.support "
     "marshal ctypes _ctypes cffi types.CodeType types.FunctionType types.LambdaType "
     "typing.get_type_hints typing._eval_type dataclasses._create_fn signal _signal threading "
     "_thread atexit logging.config site _sitebuiltins IPython jinja2 numexpr numpy.testing "
     "numpy.f2py numpy.distutils numpy.ctypeslib torch.hub torch.ops torch._ops torch.classes "
     "torch.fx.graph_module torch.fx.experimental torch.jit.load torch.jit._serialization "
     "torch.jit.unsupported_tensor_ops torch.package torch.utils.cpp_extension "
     "torch.utils.bottleneck torch._dynamo torch._inductor sympy.sympify sympy.core.sympify "
     "sympy.parse_expr sympy.parsing sympy.lambdify sympy.utilities.lambdify pandas.eval "
     "pandas.core.computation dill cloudpickle joblib.externals.cloudpickle "
     "transformers.dynamic_module_utils keras.config.enable_unsafe_deserialization "},
    {"reach any other name",
     "builtins.getattr builtins.setattr builtins.delattr builtins.globals builtins.locals "
     "builtins.vars operator.attrgetter operator.methodcaller _operator.attrgetter "
     "_operator.methodcaller string.Formatter sys gc inspect torch._utils._import_dotted_name "
     "omegaconf._utils._get_class "},
    {"load another pickle, which no audit sees",
     "pickle _pickle cPickle shelve joblib.load joblib.numpy_pickle.load numpy.load numpy.loads "
     "numpy.lib.npyio.load numpy.lib._npyio_impl.load numpy.lib.format.read_array "
     "pandas.read_pickle pandas.io.pickle pandas.compat.pickle_compat torch.load "
     "torch.serialization.load torch.serialization._load torch.serialization._legacy_load "
     "torch.storage._load_from_bytes torch.export.load torch.utils._config_module "
     "torch.utils.data.datapipes.utils.decoder yaml.load yaml.load_all yaml.full_load "
     "yaml.unsafe_load yaml.unsafe_load_all ultralytics.nn.tasks.torch_safe_load "
     "stable_baselines3.common.vec_env.base_vec_env.CloudpickleWrapper "},
    {"read or write files",
     "builtins.open builtins.file io.open io.open_code io.FileIO _io.open _io.open_code _io.FileIO "
     "codecs.open gzip.open gzip.GzipFile bz2.open bz2.BZ2File lzma.open lzma.LZMAFile shutil "
     "tempfile fileinput linecache mmap zipfile tarfile dbm sqlite3 _sqlite3 py_compile compileall "
     "logging.FileHandler numpy.save numpy.savez numpy.savez_compressed numpy.savetxt "
     "numpy.memmap numpy.lib.format.open_memmap joblib.dump joblib.numpy_pickle.dump torch.save "
     "torch.serialization.save torch.from_file "},
    {"use the network",
     "socket _socket socketserver ssl _ssl http httplib urllib urllib2 urllib3 requests httpx "
     "aiohttp ftplib smtplib telnetlib imaplib poplib nntplib xmlrpc paramiko "
     "keras.utils.get_file "},
    {"reach files or URLs",
     "pandas.read_csv pandas.read_table pandas.read_fwf pandas.read_json pandas.read_html "
     "pandas.read_xml pandas.read_excel pandas.read_parquet pandas.read_feather pandas.read_hdf "
     "pandas.read_sql pandas.io numpy.loadtxt numpy.genfromtxt numpy.fromfile numpy.fromregex "
     "numpy.DataSource numpy.lib.npyio numpy.lib._npyio_impl numpy.lib._datasource fsspec "
     "logging.handlers ",
     .is_usual_in_configs = true},
    {"reach any other name", "hydra.utils hydra._internal pkg_resources unittest ",
     .is_usual_in_configs = true},
};

/* These give what another pickle or another call has built, which can be anything. */
static bool gives_any_object(const pfmt_pickle_import *import)
{
    const pfmt_callee callee = pfmt_callee_of_import(import);
    return callee == PFMT_CALLEE_STORAGE || callee == PFMT_CALLEE_DILL_ARRAY;
}

static bool has_power(const pfmt_pickle_scan *scan, pfmt_import_power power)
{
    for (const pfmt_pickle_import *import = scan->imports;
         import < PFMT_END_OF(scan->imports, scan->import_count); import++)
        if (gives_any_object(import) || pfmt_import_has_power(import->module, import->name, power))
            return true;
    return scan->is_inner;
}

static bool is_safe(const char *module, const pfmt_pickle_import *import,
                    const pfmt_pickle_scan *scan)
{
    const pfmt_safety safety = pfmt_safety_of(module, import->name);
    if (safety == PFMT_SAFE_NOT || (scan && scan->modifies_imports))
        return false;
    if (safety == PFMT_SAFE_VALUE)
        return true;
    if (safety != PFMT_SAFE_MODEL && (!scan || scan->has_unknown_values || import->is_passed_on))
        return false;
    if (safety == PFMT_SAFE_SCORER &&
        (scan->has_loose_scorer || has_power(scan, PFMT_REACHES_VALUES)))
        return false;
    /* A format such as skops lists no imports, so the object's neighbours are unknown. */
    if (safety == PFMT_SAFE_CONFIG &&
        (scan->import_count == 0 || has_power(scan, PFMT_CHANGES_CLASSES)))
        return false;
    return !scan || !scan->calls_objects;
}

static const danger *find_danger(const char *path)
{
    size_t length;
    for (const danger *kind = dangers; kind < dangers + PFMT_COUNT_OF(dangers); kind++)
        for (const char *name = kind->names; (length = strcspn(name, " ")) > 0; name += length + 1)
            if (strncmp(path, name, length) == 0 && strchr(".", path[length]))
                return kind;
    return NULL;
}

/*
 * From protocol 4 on, a name can be a dotted path, which can reach any module that the named module
 * imports.
 */
static const danger *find_danger_in_dotted_name(const char *name)
{
    static const danger internals = {"reach any other name"};
    const danger *found = strstr(name, ".__") || strstr(name, "__.") ? &internals : NULL;
    for (const char *dot; !found && (dot = strchr(name, '.')); name = dot + 1)
        found = find_danger(name);
    return found;
}

/*
 * "package.*" covers only names that have no dots and are not known to be dangerous. Any other
 * import must be listed in full.
 */
static bool is_allowed(const char *path, bool takes_wildcard, const json_t *allowed)
{
    for (size_t index = 0; index < json_array_size(allowed); index++) {
        const char *entry = json_string_value(json_array_get(allowed, index));
        if (pfmt_ends_with(entry, ".*") ? takes_wildcard && !strncmp(path, entry, strlen(entry) - 1)
                                        : strcmp(path, entry) == 0)
            return true;
    }
    return false;
}

static const char *python3_module_name(const char *module)
{
    return strcmp(module, "__builtin__") == 0 ? "builtins"
           : strcmp(module, "copy_reg") == 0  ? "copyreg"
                                              : module;
}

/* A module's ways to compute, PyTorch's activations, and the hooks of its lazy modules. */
#define LISTED_METHODS \
    "forward forward_fuse forward_split relu sigmoid tanh _infer_parameters _lazy_load_hook "

/* The members of listed enums that are not in upper case, and the methods that mmengine names. */
#define LISTED_ATTRIBUTES                                                                         \
    "AttnBackend.auto AttnBackend.flash AttnBackend.fused AttnBackend.local AttnBackend.unfused " \
    "ModelType.encoder_and_decoder ModelType.encoder_or_decoder ZeroStageEnum.disabled "          \
    "ZeroStageEnum.gradients ZeroStageEnum.optimizer_states ZeroStageEnum.weights "               \
    "HistoryBuffer.current HistoryBuffer.max HistoryBuffer.mean HistoryBuffer.min "

/* An attribute's owner is an import, which is judged by itself, or an object that imports built. */
static bool is_harmless_attribute(const char *path)
{
    const char *name = strchr(path, '.') + 1;
    const bool is_constant = *name >= 'A' && *name <= 'Z' &&
                             !name[strspn(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_")];
    return is_constant || pfmt_word_list_has(LISTED_ATTRIBUTES, path) ||
           pfmt_word_list_has(LISTED_METHODS, name);
}

/*
 * Pickles name a method as getattr(object, "forward"), and some versions of Python name an enum's
 * member in that way too.
 */
static bool is_harmless_getattr(const pfmt_pickle_scan *scan, const char *path)
{
    size_t count = 0;
    if (strcmp(path, "builtins.getattr") != 0 || scan->has_unknown_values ||
        scan->has_unresolved_getattr || scan->calls_objects || scan->modifies_imports)
        return false;
    for (const pfmt_pickle_import *other = scan->imports;
         other < PFMT_END_OF(scan->imports, scan->import_count); other++) {
        if (other->route == PFMT_IMPORT_ATTRIBUTE && !is_harmless_attribute(other->name))
            return false;
        count += other->route == PFMT_IMPORT_ATTRIBUTE;
    }
    return count > 0;
}

pfmt_import_class pfmt_import_classify(const char **reason, const pfmt_pickle_import *import,
                                       const pfmt_pickle_scan *scan, const json_t *allowed)
{
    *reason = import->route == PFMT_IMPORT_COMPUTED ? "be anything" : NULL;
    if (import->route != PFMT_IMPORT_NAMED)
        return *reason ? PFMT_IMPORT_DANGEROUS : PFMT_IMPORT_UNKNOWN;

    char path[2 * PFMT_MAX_IMPORT_SIZE + 8];
    const char *module = python3_module_name(import->module);
    const bool is_plain = !strpbrk(import->name, ".?");
    stpcpy(stpcpy(stpcpy(path, module), "."), import->name);
    if ((is_plain && is_safe(module, import, scan)) || (scan && is_harmless_getattr(scan, path)))
        return PFMT_IMPORT_SAFE;
    const danger *found = find_danger(path);
    if (!found)
        found = find_danger_in_dotted_name(import->name);
    /* The loaders of configs follow attributes along the whole path, as in "package.os.getcwd". */
    if (is_allowed(path, is_plain && !found && (scan || !find_danger_in_dotted_name(path)),
                   allowed))
        return PFMT_IMPORT_ALLOWED;
    if (found && (scan || !found->is_usual_in_configs)) {
        *reason = found->reason;
        return PFMT_IMPORT_DANGEROUS;
    }
    if (is_plain && pfmt_safety_of(module, import->name) != PFMT_SAFE_NOT)
        *reason = "safe in ordinary pickles, but not as this file may use it";
    return PFMT_IMPORT_UNKNOWN;
}
