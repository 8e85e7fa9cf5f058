#include "model/formats/hdf5_child.h"

#include "core/base/os.h"

#include <hdf5.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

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
    if (send(parent->socket, bytes, size, MSG_NOSIGNAL) != (ssize_t)size)
        _exit(1);
}

static void send_record(const parent_link *parent, pfmt_hdf5_record record, const char *name)
{
    snprintf(record.name, sizeof record.name, "%s", name);
    send_all(parent, &record, sizeof record);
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

static bool needs_plugin(hid_t settings)
{
    for (int index = 0; index < H5Pget_nfilters(settings); index++) {
        const H5Z_filter_t filter =
            H5Pget_filter2(settings, (unsigned)index, NULL, NULL, NULL, 0, NULL, NULL);
        const H5Z_filter_t h5py_lzf = 32000;
        if (filter >= H5Z_FILTER_RESERVED && filter != h5py_lzf)
            return true;
    }
    return false;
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

static void describe_dataset(parent_link *parent, hid_t dataset, const char *name)
{
    const hid_t settings = require(parent, H5Dget_create_plist(dataset));
    pfmt_hdf5_record record = {PFMT_HDF5_UNSEEN};
    if (H5Pget_external_count(settings) > 0 || H5Pget_layout(settings) == H5D_VIRTUAL)
        record.kind = PFMT_HDF5_OUTSIDE;
    else if (needs_plugin(settings))
        record.kind = PFMT_HDF5_PLUGIN;
    else
        describe_values(&record, parent, dataset);
    if (record.kind != PFMT_HDF5_DONE)
        send_record(parent, record, name);
    H5Pclose(settings);
}

static herr_t visit_link(hid_t root, const char *name, const H5L_info_t *link, void *context)
{
    parent_link *parent = context;
    if (link->type != H5L_TYPE_HARD && link->type != H5L_TYPE_SOFT)
        send_record(parent, (pfmt_hdf5_record){PFMT_HDF5_OUTSIDE}, name);
    if (link->type != H5L_TYPE_HARD)
        return 0;
    const hid_t object = require(parent, H5Oopen(root, name, H5P_DEFAULT));
    if (H5Iget_type(object) == H5I_DATASET)
        describe_dataset(parent, object, name);
    return H5Oclose(object);
}

/* Keras has written its configs as strings of a fixed length, and of a variable one. */
static void send_config(parent_link *parent, hid_t file, const char *name)
{
    if (require(parent, H5Aexists(file, name)) == 0)
        return;
    const hid_t attribute = require(parent, H5Aopen(file, name, H5P_DEFAULT));
    const hid_t type = require(parent, H5Aget_type(attribute));
    const bool is_variable = H5Tis_variable_str(type) > 0;
    char *text = is_variable ? NULL : calloc(H5Tget_size(type) + 1, 1);
    if (H5Tget_class(type) != H5T_STRING ||
        H5Sget_simple_extent_npoints(H5Aget_space(attribute)) != 1 || (!is_variable && !text)) {
        send_record(parent, (pfmt_hdf5_record){PFMT_HDF5_FAILED}, "its config is not one string");
        _exit(0);
    }
    require(parent, H5Aread(attribute, type, is_variable ? (void *)&text : text));
    const size_t size = text ? strlen(text) : 0;
    send_record(parent, (pfmt_hdf5_record){PFMT_HDF5_CONFIG, .extent.size = size}, name);
    send_all(parent, text ? text : "", size);
    free(text);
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
    send_config(&parent, file, "model_config");
    send_config(&parent, file, "training_config");
    require(&parent, H5Lvisit(file, H5_INDEX_NAME, H5_ITER_NATIVE, visit_link, &parent));
    send_record(&parent, (pfmt_hdf5_record){PFMT_HDF5_DONE}, "");
    _exit(0);
}
