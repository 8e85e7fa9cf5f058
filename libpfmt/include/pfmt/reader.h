/*
 * Reading, verifying and repairing a .pdm file. Any number of threads can use one reader at once,
 * and a child process can go on using it after fork().
 */
#ifndef PFMT_READER_H
#define PFMT_READER_H

#include <pfmt/byte_source.h>
#include <pfmt/policy.h>
#include <pfmt/runtime.h>
#include <pfmt/tensor.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_reader pfmt_reader;

#define PFMT_MAX_PASSES 10000

/* The settings of ARI that pfmt_calibrate measured; infer.h explains them. */
typedef struct pfmt_calibration {
    double sigma;
    size_t passes;
    size_t votes;
    double tau;
    double gap;
    size_t samples;
    double escalation_rate; /* the share of the samples that escalated under full ARI */
    double screened_escalation_rate;
} pfmt_calibration;

typedef struct pfmt_label {
    const char *key;
    const char *value;
} pfmt_label;

/* What the signed manifest says. A string is NULL if the file does not have that value. */
typedef struct pfmt_model_info {
    const char *id; /* "pdm:" and the SHA-256 of the signed data; damage does not change it */
    const char *name;
    const char *deployment;
    uint32_t format_version;

    const char *key_id;
    uint32_t key_version;
    const char *signer_name;    /* the policy's name for a signer that may sign this, or NULL */
    const pfmt_error *refusal;  /* why the policy refuses the file, or NULL */
    const char *const *allowed; /* the audit rules that the signer let through; ends with NULL */

    size_t tensor_count;
    size_t file_count;
    size_t part_count; /* of a hardened model */

    uint64_t size;         /* the size of the file as published */
    uint64_t payload_size; /* the total size of the stored files and tensors */
    uint64_t stored_size;  /* what the payload takes in the file, without its parity */
    bool compressed;
    uint32_t code_length;     /* bits in a codeword */
    uint32_t code_data_count; /* data bits in a codeword */

    bool hardened; /* false for a packed file */
    const char *architecture;
    const char *model_path; /* the file that a hardened model's first part unpacks into */
    const char *metadata;   /* hardened safetensors' metadata: a JSON object of strings */
    const pfmt_calibration *calibration; /* or NULL */

    bool kcr;              /* whether the channels are reparameterized, and if so: */
    bool scaled;           /* whether they are scaled too, and not only moved */
    bool probed;           /* whether probe inputs confirmed that the outputs are unchanged */
    uint64_t weight_count; /* the floats that the model computes with */
    uint64_t moved_count;  /* how many of those floats were moved */

    /* The source is the files that were packed, or the weights that were hardened. */
    size_t source_count;
    uint64_t source_size;
    const char *origin;          /* the reference that the source was downloaded from */
    const char *origin_revision; /* the commit or the digest that it had then */

    /* Who had signed the source, as this file's signer verified it. All are NULL if nobody had. */
    const char *source_method; /* "keyless", "certificate" or "key" */
    const char *source_signer; /* an identity, a certificate's subject, or a key's "sha256:..." */
    const char *source_issuer; /* who vouched for that name; NULL for a key */

    uint64_t release; /* 0 if it has none */
    uint64_t expires; /* in seconds since 1970; 0 for never */
    const pfmt_label *labels;
    size_t label_count;

    /* The files lie beside a seal. `size` is then the seal's, and no file has a `sha256`. */
    bool sealed;
} pfmt_model_info;

/*
 * A part of a hardened model: a network, such as a pipeline's text encoder, an adapter or an extra
 * module.
 */
typedef struct pfmt_part_info {
    const char *path;         /* the file that the part unpacks into */
    const char *architecture; /* or NULL */
    const char *metadata;     /* the safetensors metadata, a JSON object of strings; or NULL */
    bool carried;             /* stored as an unchanged file, so its tensors are not listed */
    bool kcr;
    uint64_t weight_count; /* the two counts are as in pfmt_model_info */
    uint64_t moved_count;
} pfmt_part_info;

typedef struct pfmt_file_info {
    const char *path; /* relative, with no "." or ".." part */
    uint64_t size;
    uint8_t sha256[32];
    bool executable;
    bool lost; /* a read that has failed found damage beyond repair in it */
} pfmt_file_info;

typedef struct pfmt_tensor_info {
    pfmt_tensor tensor;
    const pfmt_file_info *file; /* the packed file that holds the tensor, or NULL */
    unsigned bits;              /* the quantization's bit width; 0 if the values are exact */
    bool lost;                  /* a read that has failed found damage beyond repair in it */
    const char *encoding;       /* how the bytes encode values, such as GGUF's "Q4_K"; or NULL */
    const pfmt_part_info *part; /* NULL unless hardened; names are unique within a part */
} pfmt_tensor_info;

/* The damage that the reader has found so far. After pfmt_reader_verify, the record is complete. */
typedef struct pfmt_damage {
    bool found;                 /* false if every byte read was as published */
    bool metadata;              /* a header or a copy of the metadata is damaged */
    uint64_t repaired_chunks;   /* payload chunks that were repaired */
    uint64_t lost_chunks;       /* payload chunks that are beyond repair */
    uint64_t redundancy_chunks; /* damaged chunks of parity and row checksums */
    uint64_t missing_bytes;     /* how much shorter than published the file is */
    uint64_t extra_bytes;       /* how much longer it is */
    uint64_t shifts;           /* places where bytes were inserted or removed, other than the end */
    uint64_t unreadable_bytes; /* in sectors that the disk cannot read */

    /* Under a seal: the files that are missing or changed, and a phrase that names the first few.
     */
    uint64_t file_count;
    char files[320];
} pfmt_damage;

#define PFMT_MAX_COPIES 64

typedef struct pfmt_open_options {
    size_t struct_size;

    /* Set one of these two. A place is a .pdm, or a file or a folder that is sealed. Anything that
     * the byte source borrows must outlive the reader. */
    const char *place;
    const pfmt_byte_source *source;

    const pfmt_policy *policy;   /* the reader does not keep it; NULL trusts nobody */
    const pfmt_runtime *runtime; /* the reader copies it, and uses it for all later calls */

    /* Also open a file that the policy refuses. The reader describes it, and reads no content. */
    bool inspect;

    /*
     * Other copies of the file, which may be damaged too. They lend what it lacks, even its
     * metadata. The signed digests judge every byte, so the copies need no trust.
     */
    const char *const *copies;
    size_t copy_count;

    /*
     * With these options, the place and the copies may be references (see remote.h), of which only
     * what is read is fetched. Without them, and in libpfmt-core, all are paths.
     */
    const struct pfmt_remote_options *remote;

    /*
     * The model's attestations, a line each, for a policy that requires approvals. By default they
     * are those that lie beside the place. A byte source has none.
     */
    const void *attestations;
    size_t attestations_size;
} pfmt_open_options;

/*
 * Opens a file: recovers its metadata, checks the signature, and checks the file against the
 * policy. The payload is checked when it is read.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_open_with(pfmt_reader **out,
                                                  const pfmt_open_options *options,
                                                  pfmt_error *error);

/* Its short forms, for a path and for a byte source. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_open(pfmt_reader **out, const char *path,
                                             const pfmt_policy *policy, const pfmt_runtime *runtime,
                                             pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_reader_open_source(pfmt_reader **out,
                                                    const pfmt_byte_source *source,
                                                    const pfmt_policy *policy,
                                                    const pfmt_runtime *runtime, pfmt_error *error);

void pfmt_reader_free(pfmt_reader *reader);

/* The path that was opened, or the name of the byte source. */
const char *pfmt_reader_path(const pfmt_reader *reader);

const pfmt_model_info *pfmt_reader_model(const pfmt_reader *reader);

/* Describes the opened file, and none of its other copies. */
pfmt_damage pfmt_reader_damage(const pfmt_reader *reader);

/*
 * These three functions list the tensors, the stored files, and the source files that were
 * hardened. Each returns NULL past the last. An ONNX model's files are stored, and described,
 * without their tensors.
 */
const pfmt_tensor_info *pfmt_reader_tensor(const pfmt_reader *reader, size_t index);
const pfmt_file_info *pfmt_reader_file(const pfmt_reader *reader, size_t index);
const pfmt_file_info *pfmt_reader_source(const pfmt_reader *reader, size_t index);

/* Under a seal: "missing" or "changed", if the reader has found the file so. Otherwise NULL. */
const char *pfmt_reader_file_fault(const pfmt_reader *reader, size_t index);

/* Lists the parts of a hardened model, with `carried` parts last. Returns NULL past the last. */
const pfmt_part_info *pfmt_reader_part(const pfmt_reader *reader, size_t index);

/*
 * Sets chosen[i] to whether tensor i belongs to the model. `count` must be the file's number of
 * tensors. In a packed folder, other copies of the weights are left out, and so are shards that the
 * index does not name. `within` narrows the model to one file or folder, and may be NULL. This is
 * the only function in this header that libpfmt-core lacks.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_choose_tensors(bool *chosen, size_t count,
                                                       pfmt_reader *reader, const char *within,
                                                       pfmt_error *error);

/*
 * Checks every byte of the file. PFMT_OK means that the signed model is intact or can be repaired;
 * pfmt_reader_damage tells which.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_verify(pfmt_reader *reader, pfmt_error *error);

/*
 * Fills `values` with exactly the signed tensor. `size` must be the tensor's size. Only the chunks
 * that hold the tensor are read, unless they need repair. On failure `values` is zeroed.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_read_tensor(pfmt_reader *reader, size_t index, void *values,
                                                    size_t size, pfmt_error *error);

/* A range of a tensor's values, in bytes, and the buffer for it. */
typedef struct pfmt_tensor_read {
    size_t index;
    uint64_t offset;
    size_t size;
    void *values;
} pfmt_tensor_read;

/*
 * Like pfmt_reader_read_tensor, for many tensors or parts of them, such as some rows. Only the
 * chunks that hold the ranges are read. One call is faster than many, because the threads work
 * across the tensors. On failure every buffer is zeroed.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_read_tensors(pfmt_reader *reader,
                                                     const pfmt_tensor_read *reads, size_t count,
                                                     pfmt_error *error);

/* Like pfmt_reader_read_tensor, for `size` bytes of a stored file, starting at `offset`. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_read_file(pfmt_reader *reader, size_t index,
                                                  uint64_t offset, void *bytes, size_t size,
                                                  pfmt_error *error);

/*
 * Computes the SHA-256 of a tensor's stored bytes, as they were signed. The hash reveals no
 * content, so this also works on a file that the policy refuses.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_hash_tensor(uint8_t sha256[32], pfmt_reader *reader,
                                                    size_t index, pfmt_error *error);

typedef struct pfmt_repair_options {
    size_t struct_size;
    bool force; /* replace any file at the destination; in place, drop the other data */
} pfmt_repair_options;

/*
 * Atomically writes the published file, byte for byte, to `destination`. That replaces only the
 * same model, and no newer version of it. A reader on a byte source needs a destination.
 *
 * If `destination` is NULL, the opened file is repaired in place, or left untouched if it is
 * intact. It keeps its permissions, extended attributes and hard links. That is refused if other
 * data lies before or after the model.
 *
 * Sealed files, and their seal, are repaired only in place. A file that was added to their folder
 * stays, and makes the call fail after the rest is mended.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_repair(pfmt_reader *reader, const char *destination,
                                               const pfmt_repair_options *options,
                                               pfmt_error *error);

PFMT_END_DECLS

#endif
