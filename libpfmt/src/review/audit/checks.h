/*
 * The parts of an audit, each in the file that its comment names. A failure that one returns is
 * about its subject, and pfmt_examine_file makes a finding of it.
 */
#ifndef PFMT_REVIEW_AUDIT_CHECKS_H
#define PFMT_REVIEW_AUDIT_CHECKS_H

#include "model/formats/archive.h"
#include "model/formats/file_names.h"
#include "model/formats/table.h"
#include "review/audit/subject.h"
#include "review/common/payload_view.h"

/* examine.c: finds out what the subject is, and gives it to the parts below. It fails only fatally.
 */
PFMT_MUST_CHECK pfmt_status pfmt_examine_file(const pfmt_subject *subject);

/* code.c: the pickles that follow each other from `offset` on. */
typedef enum {
    PFMT_PICKLE_UNLIKELY, /* so it counts only if it would do something */
    PFMT_PICKLE_LIKELY,   /* by the file's name: an import is enough */
    PFMT_PICKLE_CERTAIN,
    PFMT_PICKLE_INCIDENTAL, /* the bytes have another format, so only what it imports matters */
} pfmt_pickle_likelihood;

typedef struct {
    pfmt_pickle_likelihood likelihood;
    uint64_t offset;
    size_t count; /* where other data follows them; 0 if they fill the rest of the file */
} pfmt_pickle_search;

PFMT_MUST_CHECK pfmt_status pfmt_examine_pickles(bool *found, const pfmt_subject *subject,
                                                 pfmt_pickle_search search);

/* A file can be valid in its own format, and be a pickle to another loader. Call this last. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_as_pickle_too(const pfmt_subject *subject,
                                                       uint64_t offset);

/* config.c: text that may be a config or an index of shards. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_json(const pfmt_subject *subject);

/* shards.c: what an index or a config names, and the next of some numbered shards. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_index(const pfmt_subject *subject, json_t *weight_map);
PFMT_MUST_CHECK pfmt_status pfmt_examine_present(const pfmt_subject *subject, const char *relative);
PFMT_MUST_CHECK pfmt_status pfmt_examine_next_shard(const pfmt_subject *subject);

/* tensors.c: a file of one of the formats that a checkpoint reads. `zip` is that of PyTorch's. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_tensors(const pfmt_subject *subject, pfmt_format format,
                                                 const pfmt_archive *zip);

/* Bytes that a tensor claims. Claims may be equal, but may not overlap otherwise. */
typedef struct {
    const char *tensor;
    pfmt_extent extent;
} pfmt_tensor_range;

/* Sorts them. Returns how many bytes of `whole` lie in gaps of more than `padding`. */
uint64_t pfmt_examine_ranges(const pfmt_subject *subject, pfmt_tensor_range *claims, size_t count,
                             pfmt_extent whole, uint64_t padding);

/* Adds a name to a set, or reports it as a duplicate. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_name(const pfmt_subject *subject, pfmt_name_map *names,
                                              const char *name);

/* onnx.c: a model with its external data; and whether the subject is such data. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_onnx(const pfmt_subject *subject);
PFMT_MUST_CHECK pfmt_status pfmt_is_onnx_data(bool *is_data, const pfmt_subject *subject);

/* members.c: a zip, a tar or a compressed file; and the files within that or within a .pdm. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_archive(const pfmt_subject *subject, pfmt_format format);
PFMT_MUST_CHECK pfmt_status pfmt_examine_zip_series(const pfmt_subject *subject);
PFMT_MUST_CHECK pfmt_status pfmt_examine_member(const pfmt_subject *outer, pfmt_scope *scope,
                                                const pfmt_tree_entry *file,
                                                pfmt_status (*check)(const pfmt_subject *));

/* provenance.c: fails with PFMT_ERR_UNKNOWN_FORMAT, and finds nothing, unless it is a .pdm. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_container(const pfmt_subject *subject);

/* signed_files.c: a model.sig. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_signed_files(const pfmt_subject *subject);

/* weights.c */
PFMT_MUST_CHECK pfmt_status pfmt_examine_weights(const pfmt_subject *subject,
                                                 const pfmt_value_list *list);

#endif
