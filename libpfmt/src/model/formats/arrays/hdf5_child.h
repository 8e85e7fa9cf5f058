/*
 * libhdf5 was not written for hostile input, so it runs in a child process, under limits of memory
 * and time. The child can open no file: it asks its parent for bytes, over a socket, and sends
 * records back. The parent trusts no record.
 */
#ifndef PFMT_MODEL_FORMATS_ARRAYS_HDF5_CHILD_H
#define PFMT_MODEL_FORMATS_ARRAYS_HDF5_CHILD_H

#include "core/base/bytes.h"

#include <pfmt/tensor.h>

#define PFMT_HDF5_SECONDS 30
#define PFMT_HDF5_MEMORY (512 * PFMT_MIB)
#define PFMT_HDF5_MAX_READ PFMT_MIB

typedef enum {
    PFMT_HDF5_READ,           /* the parent answers with the bytes of `extent` */
    PFMT_HDF5_TENSOR,         /* `tensor` lies at `extent` */
    PFMT_HDF5_UNSEEN,         /* a dataset whose values do not lie as a plain array */
    PFMT_HDF5_OUTSIDE,        /* a link or a dataset that leads to another file */
    PFMT_HDF5_PLUGIN,         /* a dataset whose filter the library would load from a plugin */
    PFMT_HDF5_CONFIG,         /* `extent.size` bytes of JSON follow */
    PFMT_HDF5_PICKLE,         /* `extent.size` bytes follow, which PyTables would unpickle */
    PFMT_HDF5_PACKED_PICKLES, /* an array of objects, whose filter the library lacks */
    PFMT_HDF5_FAILED,         /* `name` says why */
    PFMT_HDF5_DONE,
} pfmt_hdf5_kind;

typedef struct {
    uint32_t kind;
    uint32_t dtype, rank;
    pfmt_extent extent;
    uint64_t shape[PFMT_MAX_RANK];
    char name[512];
} pfmt_hdf5_record;

/* Call it in a new child, with its end of the socket and the size of the file. */
_Noreturn void pfmt_hdf5_child_main(int socket, uint64_t size);

#endif
