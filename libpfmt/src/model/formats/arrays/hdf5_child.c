#include "model/formats/arrays/hdf5_child.h"

#include "core/base/memory.h"
#include "core/base/os.h"
#include "model/formats/base/word_list.h"

#include <hdf5.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#define KERAS_CONFIGS "model_config training_config "

/* The library calls back without a context, so it travels in the driver's settings. */
typedef struct {
    int socket;
    uint64_t size;
} parent_link;

typedef struct {
    H5FD_t base; /* comes first, as the library requires */
    parent_link parent;
    haddr_t end;
} driver_file;

static void send_all(const parent_link *parent, const void *bytes, size_t size)
{
    if (size > 0 && send(parent->socket, bytes, size, MSG_NOSIGNAL) != (ssize_t)size)
        _exit(1);
}

static void send_record(const parent_link *parent, pfmt_hdf5_record record, const char *name)
{
    snprintf(record.name, sizeof record.name, "%s", name);
    send_all(parent, &record, sizeof record);
}

static void send_bytes(const parent_link *parent, pfmt_hdf5_kind kind, const char *name,
                       pfmt_bytes bytes)
{
    send_record(parent, (pfmt_hdf5_record){kind, .extent.size = bytes.size}, name);
    send_all(parent, bytes.data, bytes.size);
}

static H5FD_t *open_file(const char *name, unsigned flags, hid_t settings, haddr_t most)
{
    (void)name, (void)flags, (void)most;
    driver_file *file = calloc(1, sizeof *file);
    if (file)
        file->parent = *(const parent_link *)H5Pget_driver_info(settings);
    return (H5FD_t *)file;
}

static herr_t close_file(H5FD_t *file)
{
    free(file);
    return 0;
}

static haddr_t get_end(const H5FD_t *file, H5FD_mem_t type)
{
    (void)type;
    return ((const driver_file *)file)->end;
}

static herr_t set_end(H5FD_t *file, H5FD_mem_t type, haddr_t end)
{
    (void)type;
    ((driver_file *)file)->end = end;
    return 0;
}

static haddr_t get_size(const H5FD_t *file, H5FD_mem_t type)
{
    (void)type;
    return ((const driver_file *)file)->parent.size;
}

static herr_t read_file(H5FD_t *file, H5FD_mem_t type, hid_t settings, haddr_t offset, size_t size,
                        void *bytes)
{
    (void)type, (void)settings;
    const parent_link *parent = &((driver_file *)file)->parent;
    for (size_t done = 0; done < size; done += PFMT_HDF5_MAX_READ) {
        const pfmt_extent piece = {offset + done, pfmt_min(size - done, PFMT_HDF5_MAX_READ)};
        send_record(parent, (pfmt_hdf5_record){PFMT_HDF5_READ, .extent = piece}, "");
        if (recv(parent->socket, (uint8_t *)bytes + done, piece.size, MSG_WAITALL) !=
            (ssize_t)piece.size)
            _exit(1);
    }
    return 0;
}

static herr_t refuse_write(H5FD_t *file, H5FD_mem_t type, hid_t settings, haddr_t offset,
                           size_t size, const void *bytes)
{
    (void)file, (void)type, (void)settings, (void)offset, (void)size, (void)bytes;
    return -1;
}

static const H5FD_class_t driver = {
#if H5_VERSION_GE(1, 14, 0)
    .version = H5FD_CLASS_VERSION,
    .value = H5_VFD_RESERVED,
#endif
    .name = "pfmt",
    .maxaddr = INT64_MAX,
    .fc_degree = H5F_CLOSE_WEAK,
    .fapl_size = sizeof(parent_link),
    .open = open_file,
    .close = close_file,
    .get_eoa = get_end,
    .set_eoa = set_end,
    .get_eof = get_size,
    .read = read_file,
    .write = refuse_write,
    .fl_map = H5FD_FLMAP_DICHOTOMY,
};

static herr_t send_cause(unsigned depth, const H5E_error2_t *cause, void *parent)
{
    (void)depth;
    send_record(parent, (pfmt_hdf5_record){PFMT_HDF5_FAILED}, cause->desc ? cause->desc : "");
    _exit(0);
}

/* Passes on a result of the library. A failure is reported, and ends the child. */
static hid_t require(parent_link *parent, hid_t result)
{
    if (result >= 0)
        return result;
    H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, send_cause, parent);
    _exit(1);
}

/* h5py brings LZF along, and PyTables the others. */
static bool comes_with_loader(H5Z_filter_t filter)
{
    enum {
        LZO = 305,
        BZIP2 = 307,
        LZF = 32000,
        BLOSC = 32001,
        BLOSC2 = 32026
    };
    return filter < H5Z_FILTER_RESERVED || filter == LZO || filter == BZIP2 || filter == LZF ||
           filter == BLOSC || filter == BLOSC2;
}

static bool is_built_in(H5Z_filter_t filter)
{
    return filter < H5Z_FILTER_RESERVED;
}

static bool has_only_filters(hid_t settings, bool (*test)(H5Z_filter_t))
{
    for (int index = 0; index < H5Pget_nfilters(settings); index++)
        if (!test(H5Pget_filter2(settings, (unsigned)index, NULL, NULL, NULL, 0, NULL, NULL)))
            return false;
    return true;
}

static void describe_values(pfmt_hdf5_record *record, parent_link *parent, hid_t dataset)
{
    const hid_t type = require(parent, H5Dget_type(dataset)),
                space = require(parent, H5Dget_space(dataset));
    const size_t width = H5Tget_size(type);
    hsize_t lengths[H5S_MAX_RANK];
    const int rank = (int)require(parent, H5Sget_simple_extent_dims(space, lengths, NULL));
    record->extent = (pfmt_extent){H5Dget_offset(dataset), H5Dget_storage_size(dataset)};
    if (H5Tget_class(type) == H5T_FLOAT && H5Tget_order(type) == H5T_ORDER_LE &&
        rank <= PFMT_MAX_RANK && (width == 2 || width == 4 || width == 8) &&
        record->extent.offset != HADDR_UNDEF) {
        record->kind = PFMT_HDF5_TENSOR;
        record->dtype = width == 2 ? PFMT_F16 : width == 4 ? PFMT_F32 : PFMT_F64;
        for (int axis = 0; axis < rank; axis++)
            record->shape[record->rank++] = lengths[axis];
    } else if (H5Tget_class(type) == H5T_INTEGER || record->extent.size == 0) {
        record->kind = PFMT_HDF5_DONE;
    }
    H5Sclose(space);
    H5Tclose(type);
}

/* PyTables marks the array with an attribute, whose value may itself be a pickle. */
static bool may_hold_objects(parent_link *parent, hid_t dataset)
{
    const hid_t type = require(parent, H5Dget_type(dataset));
    const bool has_rows = H5Tget_class(type) == H5T_VLEN;
    H5Tclose(type);
    return has_rows && (require(parent, H5Aexists(dataset, "PSEUDOATOM")) > 0 ||
                        require(parent, H5Aexists(dataset, "FLAVOR")) > 0);
}

static void send_objects(parent_link *parent, hid_t dataset, const char *name)
{
    const hid_t stored = require(parent, H5Dget_type(dataset));
    const hid_t type = require(parent, H5Tget_native_type(stored, H5T_DIR_DEFAULT));
    const hid_t item = require(parent, H5Tget_super(type));
    const hid_t space = require(parent, H5Dget_space(dataset));
    const size_t count = (size_t)require(parent, H5Sget_simple_extent_npoints(space));
    hvl_t *rows = pfmt_allocate(count, sizeof *rows);
    if (!rows)
        _exit(1);
    require(parent, H5Dread(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, rows));
    for (size_t index = 0; index < count; index++) {
        if (rows[index].len > 0)
            send_bytes(parent, PFMT_HDF5_PICKLE, name,
                       (pfmt_bytes){rows[index].p, rows[index].len * H5Tget_size(item)});
        H5free_memory(rows[index].p);
    }
    free(rows);
    H5Sclose(space);
    H5Tclose(item);
    H5Tclose(type);
    H5Tclose(stored);
}

/* A virtual dataset calls its own file ".". */
static bool leads_outside(parent_link *parent, hid_t settings)
{
    size_t count = 0;
    char file[3];
    if (H5Pget_layout(settings) == H5D_VIRTUAL)
        require(parent, H5Pget_virtual_count(settings, &count));
    for (size_t index = 0; index < count; index++)
        if (H5Pget_virtual_filename(settings, index, file, sizeof file) != 1 || *file != '.')
            return true;
    return H5Pget_external_count(settings) > 0;
}

static void describe_dataset(parent_link *parent, hid_t dataset, const char *name)
{
    const hid_t settings = require(parent, H5Dget_create_plist(dataset));
    pfmt_hdf5_record record = {PFMT_HDF5_UNSEEN};
    if (leads_outside(parent, settings))
        record.kind = PFMT_HDF5_OUTSIDE;
    else if (!has_only_filters(settings, comes_with_loader))
        record.kind = PFMT_HDF5_PLUGIN;
    else if (!may_hold_objects(parent, dataset))
        describe_values(&record, parent, dataset);
    else if (has_only_filters(settings, is_built_in))
        send_objects(parent, dataset, name);
    else
        record.kind = PFMT_HDF5_PACKED_PICKLES;
    if (record.kind != PFMT_HDF5_DONE)
        send_record(parent, record, name);
    H5Pclose(settings);
}

/*
 * Reads an attribute that is one string, of a fixed or a variable length, without its padding.
 * Returns NULL for any other attribute.
 */
static char *read_string(size_t *size, parent_link *parent, hid_t attribute, hid_t type)
{
    const hid_t space = require(parent, H5Aget_space(attribute));
    const bool is_one = H5Sget_simple_extent_npoints(space) == 1;
    H5Sclose(space);
    if (!is_one || H5Tget_class(type) != H5T_STRING)
        return NULL;
    const bool is_variable = H5Tis_variable_str(type) > 0;
    char *text = is_variable ? NULL : pfmt_allocate(H5Tget_size(type), 1);
    if (!is_variable && !text)
        _exit(1);
    require(parent, H5Aread(attribute, type, is_variable ? (void *)&text : text));
    *size = !text ? 0 : is_variable ? strlen(text) : H5Tget_size(type);
    while (*size > 0 && text[*size - 1] == '\0')
        --*size;
    return text;
}

typedef struct {
    parent_link *parent;
    const char *object; /* empty for the root */
} attribute_visit;

static herr_t visit_attribute(hid_t object, const char *name, const H5A_info_t *info, void *context)
{
    (void)info;
    const attribute_visit *visit = context;
    parent_link *parent = visit->parent;
    const hid_t attribute = require(parent, H5Aopen(object, name, H5P_DEFAULT));
    const hid_t type = require(parent, H5Aget_type(attribute));
    char path[sizeof((pfmt_hdf5_record){0}).name];
    size_t size = 0;
    char *text = read_string(&size, parent, attribute, type);
    const bool is_config = !*visit->object && pfmt_word_list_has(KERAS_CONFIGS, name);
    snprintf(path, sizeof path, "%s@%s", visit->object, name);
    if (size > 0 && text[size - 1] == '.' && H5Tget_cset(type) != H5T_CSET_UTF8)
        send_bytes(parent, PFMT_HDF5_PICKLE, path, (pfmt_bytes){(uint8_t *)text, size});
    if (is_config && text)
        send_bytes(parent, PFMT_HDF5_CONFIG, path,
                   (pfmt_bytes){(uint8_t *)text, strnlen(text, size)});
    else if (is_config)
        send_record(parent, (pfmt_hdf5_record){PFMT_HDF5_FAILED}, "its config is not one string");
    free(text);
    H5Tclose(type);
    return H5Aclose(attribute);
}

static void visit_attributes(parent_link *parent, hid_t object, const char *name)
{
    require(parent, H5Aiterate2(object, H5_INDEX_NAME, H5_ITER_NATIVE, NULL, visit_attribute,
                                &(attribute_visit){parent, name}));
}

static herr_t visit_link(hid_t root, const char *name, const H5L_info_t *link, void *context)
{
    parent_link *parent = context;
    if (link->type != H5L_TYPE_HARD && link->type != H5L_TYPE_SOFT)
        send_record(parent, (pfmt_hdf5_record){PFMT_HDF5_OUTSIDE}, name);
    if (link->type != H5L_TYPE_HARD)
        return 0;
    const hid_t object = require(parent, H5Oopen(root, name, H5P_DEFAULT));
    visit_attributes(parent, object, name);
    if (H5Iget_type(object) == H5I_DATASET)
        describe_dataset(parent, object, name);
    return H5Oclose(object);
}

static void limit(unsigned resource, uint64_t most)
{
    struct rlimit known;
    if (getrlimit(resource, &known) != 0 ||
        setrlimit(resource, &(struct rlimit){pfmt_min(most, known.rlim_max),
                                             pfmt_min(most, known.rlim_max)}) != 0)
        _exit(1);
}

/* The socket becomes the only descriptor, and no other can be opened. */
static void confine(int socket)
{
    const size_t mapped = pfmt_os_mapped_size();
    for (int number = 1; number < NSIG; number++)
        signal(number, SIG_DFL);
    if (dup2(socket, STDIN_FILENO) < 0)
        _exit(1);
    pfmt_os_close_from(STDIN_FILENO + 1);
    if (mapped > 0)
        limit(RLIMIT_AS, mapped + PFMT_HDF5_MEMORY);
    limit(RLIMIT_CPU, PFMT_HDF5_SECONDS);
    limit(RLIMIT_CORE, 0);
    limit(RLIMIT_FSIZE, 0);
    limit(RLIMIT_NPROC, 0);
    limit(RLIMIT_NOFILE, 0);
}

_Noreturn void pfmt_hdf5_child_main(int socket, uint64_t size)
{
    confine(socket);
    parent_link parent = {STDIN_FILENO, size};
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
    require(&parent, H5PLset_loading_state(0));
    const hid_t settings = require(&parent, H5Pcreate(H5P_FILE_ACCESS));
    require(&parent, H5Pset_driver(settings, require(&parent, H5FDregister(&driver)), &parent));
    const hid_t file = require(&parent, H5Fopen("the file", H5F_ACC_RDONLY, settings));
    visit_attributes(&parent, file, "");
    require(&parent, H5Lvisit(file, H5_INDEX_NAME, H5_ITER_NATIVE, visit_link, &parent));
    send_record(&parent, (pfmt_hdf5_record){PFMT_HDF5_DONE}, "");
    _exit(0);
}
