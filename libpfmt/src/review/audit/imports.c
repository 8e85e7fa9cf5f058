#include "review/audit/imports.h"

#include <fnmatch.h>

/* The names are patterns, with a space after each. */
typedef struct {
    const char *module;
    const char *names;
} module_names;

#define NUMPY_ARRAYS "_reconstruct scalar "
#define PATHS "Path PosixPath WindowsPath PurePath PurePosixPath PureWindowsPath "

/*
 * These names only build values. Any callable that is passed to them must be imported too, and is
 * classified separately.
 */
static const module_names safe[] = {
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
    {"types", "SimpleNamespace "},
    {"uuid", "UUID "},
    {"numpy", "dtype ndarray "},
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
 * No deny list is complete, so an unknown import fails too. A listed module covers every name in
 * it.
 */
static const struct {
    const char *reason;
    const char *names;
} dangerous[] = {
    {"run programs", "os posix nt subprocess _posixsubprocess commands popen2 pty multiprocessing "
                     "asyncio webbrowser pip venv ensurepip distutils setuptools antigravity "
                     "platform.popen pydoc uuid._get_command_stdout torch.utils.collect_env "},
    {"run any code",
     "builtins.eval builtins.exec builtins.execfile builtins.compile builtins.__import__ "
     "builtins.apply builtins.breakpoint builtins.input code codeop runpy importlib imp zipimport "
     "pkgutil pdb bdb timeit profile cProfile trace doctest idlelib marshal ctypes _ctypes cffi "
     "types.CodeType types.FunctionType signal threading _thread atexit logging.config site "
     "numpy.testing numpy.f2py numpy.distutils numpy.ctypeslib torch.hub torch.ops torch.jit.load "
     "torch.utils.cpp_extension torch.utils.bottleneck torch._dynamo torch._inductor sympy.sympify "
     "pandas.eval dill cloudpickle "},
    {"reach any other name",
     "builtins.getattr builtins.setattr builtins.delattr builtins.globals builtins.locals "
     "builtins.vars operator.attrgetter operator.methodcaller _operator.attrgetter "
     "_operator.methodcaller sys gc inspect "},
    {"load another pickle, which no audit sees",
     "pickle _pickle cPickle shelve joblib.load numpy.load pandas.read_pickle torch.load "
     "torch.serialization.load torch.storage._load_from_bytes yaml.load yaml.unsafe_load "},
    {"read or write files",
     "builtins.open builtins.file io.open io.FileIO _io.open _io.FileIO codecs.open shutil "
     "tempfile fileinput linecache mmap zipfile tarfile sqlite3 logging.FileHandler numpy.save "
     "numpy.savetxt numpy.memmap torch.save torch.from_file "},
    {"use the network", "socket _socket ssl http httplib urllib urllib2 urllib3 requests httpx "
                        "aiohttp ftplib smtplib telnetlib imaplib poplib xmlrpc "},
};

/* Copies the next word of a list, and advances the list. Returns false at the end. */
static bool next_word(char word[static 64], const char **list)
{
    const size_t length = strcspn(*list, " ");
    *(char *)mempcpy(word, *list, length) = '\0';
    *list += length + (length > 0);
    return length > 0;
}

static bool is_safe(const char *module, const char *name)
{
    char pattern[64];
    for (const module_names *entry = safe; entry < safe + PFMT_COUNT_OF(safe); entry++)
        for (const char *names = entry->names;
             strcmp(entry->module, module) == 0 && next_word(pattern, &names);)
            if (fnmatch(pattern, name, 0) == 0)
                return true;
    return false;
}

static const char *find_danger(const char *path)
{
    char listed[64];
    for (size_t index = 0; index < PFMT_COUNT_OF(dangerous); index++)
        for (const char *names = dangerous[index].names; next_word(listed, &names);)
            if (strncmp(path, listed, strlen(listed)) == 0 && strchr(".", path[strlen(listed)]))
                return dangerous[index].reason;
    return NULL;
}

/*
 * From protocol 4 on, a name can be a dotted path, which can reach any module that the named module
 * imports.
 */
static const char *find_danger_in_dotted_name(const char *name)
{
    const char *reason = strstr(name, ".__") || strstr(name, "__.") ? "reach any other name" : NULL;
    for (const char *dot; !reason && (dot = strchr(name, '.')); name = dot + 1)
        reason = find_danger(name);
    return reason;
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

pfmt_import_class pfmt_import_classify(const char **reason, const pfmt_pickle_import *import,
                                       const json_t *allowed)
{
    *reason = import->route == PFMT_IMPORT_COMPUTED ? "be anything" : NULL;
    if (import->route != PFMT_IMPORT_NAMED)
        return *reason ? PFMT_IMPORT_DANGEROUS : PFMT_IMPORT_UNKNOWN;

    char path[2 * PFMT_MAX_IMPORT_SIZE + 8];
    const char *module = python3_module_name(import->module);
    const bool is_plain = !strpbrk(import->name, ".?");
    stpcpy(stpcpy(stpcpy(path, module), "."), import->name);
    if (is_plain && is_safe(module, import->name))
        return PFMT_IMPORT_SAFE;
    *reason = find_danger(path);
    if (!*reason)
        *reason = find_danger_in_dotted_name(import->name);
    if (is_allowed(path, is_plain && !*reason, allowed))
        return PFMT_IMPORT_ALLOWED;
    return *reason ? PFMT_IMPORT_DANGEROUS : PFMT_IMPORT_UNKNOWN;
}

/* Accepts only the members of the one PyTorch enum that is among the safe imports. */
static bool is_safe_attribute(const pfmt_pickle_import *attribute)
{
    return strcmp(attribute->module, "torch.distributed.checkpoint.metadata") == 0 &&
           fnmatch("_MEM_FORMAT_ENCODING.TORCH_*", attribute->name, 0) == 0;
}

bool pfmt_is_harmless_getattr(const pfmt_pickle_scan *scan, const pfmt_pickle_import *import)
{
    size_t safe_count = 0;
    if (scan->has_unresolved_getattr || import->route != PFMT_IMPORT_NAMED ||
        strcmp(python3_module_name(import->module), "builtins") != 0 ||
        strcmp(import->name, "getattr") != 0)
        return false;
    for (const pfmt_pickle_import *other = scan->imports;
         other < scan->imports + scan->import_count; other++) {
        if (other->route == PFMT_IMPORT_ATTRIBUTE && !is_safe_attribute(other))
            return false;
        safe_count += other->route == PFMT_IMPORT_ATTRIBUTE;
    }
    return safe_count > 0;
}
