#include "review/audit/imports.h"

#include "model/formats/word_list.h"
#include "review/audit/safe_imports.h"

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
     "pandas.eval dill cloudpickle keras.config.enable_unsafe_deserialization "},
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
    {"use the network",
     "socket _socket ssl http httplib urllib urllib2 urllib3 requests httpx "
     "aiohttp ftplib smtplib telnetlib imaplib poplib xmlrpc keras.utils.get_file "},
};

/* Copies the next word of a list, and advances the list. Returns false at the end. */
static bool next_word(char word[static 64], const char **list)
{
    const size_t length = strcspn(*list, " ");
    *(char *)mempcpy(word, *list, length) = '\0';
    *list += length + (length > 0);
    return length > 0;
}

/*
 * A pickle can have an object called for it: by a function that takes a callable, or as another
 * object's hook. PyTorch's modules call the values of their dictionaries under any key.
 */
static bool may_call_scorer(const pfmt_pickle_scan *scan)
{
    bool may_call = scan->has_loose_scorer;
    for (size_t index = 0; index < scan->import_count; index++)
        may_call |= pfmt_bytes_start_with(pfmt_bytes_of(scan->imports[index].module), "torch");
    return may_call;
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
    if (safety == PFMT_SAFE_SCORER && may_call_scorer(scan))
        return false;
    return !scan || !scan->calls_objects;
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

/* An attribute's owner is an import, which is judged by itself, or an object that imports built. */
static bool is_harmless_attribute(const char *path)
{
    const char *name = strchr(path, '.') + 1;
    const bool is_constant = *name >= 'A' && *name <= 'Z' &&
                             !name[strspn(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_")];
    return is_constant ||
           pfmt_word_list_has("forward forward_fuse forward_split relu sigmoid tanh ", name);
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
    *reason = find_danger(path);
    if (!*reason)
        *reason = find_danger_in_dotted_name(import->name);
    /* The loaders of configs follow attributes along the whole path, as in "package.os.getcwd". */
    if (is_allowed(path, is_plain && !*reason && (scan || !find_danger_in_dotted_name(path)),
                   allowed))
        return PFMT_IMPORT_ALLOWED;
    if (*reason)
        return PFMT_IMPORT_DANGEROUS;
    if (is_plain && pfmt_safety_of(module, import->name) != PFMT_SAFE_NOT)
        *reason = "safe in ordinary pickles, but not as this file may use it";
    return PFMT_IMPORT_UNKNOWN;
}
