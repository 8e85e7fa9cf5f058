/* Reading, verifying and repairing a .pdm file. */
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
    double escalation_rate; /* of those, under full ARI */
    double screened_escalation_rate;
} pfmt_calibration;

/* What the signed manifest says. A string is NULL where the file has no such thing. */
typedef struct pfmt_model_info {
    uint32_t format_version;
    uint32_t key_version;
    const char *key_id;
    const char *signer_name; /* the policy's name for the signer; NULL if it refuses the file */
    const char *name;
    const char *deployment;
    const char *architecture;
    const char *model_path;   /* the file that a hardened model's first part unpacks into */
    bool hardened;            /* false for a packed file */
    bool kcr;                 /* whether the channels are reparameterized */
    uint64_t weight_count;    /* with KCR: the floats that the model computes with */
    uint64_t moved_count;     /* with KCR: how many of them changed place */
    uint64_t size;            /* of the published file */
    uint64_t payload_size;    /* of its files and tensors */
    uint32_t code_length;     /* bits in a codeword */
    uint32_t code_data_count; /* data bits in a codeword */
    size_t tensor_count;
    size_t file_count;
    size_t source_count;
    bool probed; /* with KCR: whether it was tried on probe inputs, with the same outputs */
    const pfmt_calibration *calibration; /* or NULL */
    const char *id; /* "pdm:" and the SHA-256 of what is signed; damage leaves it as it is */
    const pfmt_error *refusal; /* why the policy refuses the file, or NULL */
    const char *metadata;      /* of hardened safetensors: a JSON object of strings */
    size_t part_count;         /* of a hardened model */
    bool scaled; /* with KCR: whether the channels are scaled too, and not only moved */
} pfmt_model_info;

/*
 * A part of a hardened model: a network, such as a pipeline's text encoder, an adapter or a further
 * module. It has nothing to do with pfmt_part, which tells the regions of the file apart.
 */
typedef struct pfmt_part_info {
    const char *path;         /* of the file that it unpacks into */
    const char *architecture; /* or NULL */
    const char *metadata;     /* of safetensors: a JSON object of strings; or NULL */
    bool carried;             /* as a stored file, unchanged, so that its tensors are not listed */
    bool kcr;
    uint64_t weight_count; /* these two are as in pfmt_model_info */
    uint64_t moved_count;
} pfmt_part_info;

typedef struct pfmt_file_info {
    const char *path; /* relative, with no "." or ".." part */
    uint64_t size;
    uint8_t sha256[32];
    bool executable;
    bool lost; /* damage beyond repair was found in it */
} pfmt_file_info;

typedef struct pfmt_tensor_info {
    pfmt_tensor tensor;
    const pfmt_file_info *file; /* the packed file that holds it, or NULL */
    unsigned bits;              /* of its quantization; 0 if its values are exact */
    bool lost;                  /* damage beyond repair was found in it */
    const char *encoding;       /* such as GGUF's "Q4_K", if its bytes stand for other values */
    const pfmt_part_info *part; /* of a hardened model, or NULL; names are unique within a part */
} pfmt_tensor_info;

/* The damage that the reader has met so far. After pfmt_reader_verify, that is all of it. */
typedef struct pfmt_damage {
    bool found;                 /* false if every byte read was as published */
    bool metadata;              /* in a header or a copy of the metadata */
    uint64_t repaired_chunks;   /* of the payload */
    uint64_t lost_chunks;       /* of the payload: beyond repair */
    uint64_t redundancy_chunks; /* of parity and row checks */
    uint64_t missing_bytes;     /* cut off the end */
    uint64_t extra_bytes;       /* added to the end */
} pfmt_damage;

typedef enum pfmt_part {
    PFMT_PART_PAYLOAD,
    PFMT_PART_PARITY,
    PFMT_PART_CHECKS,
} pfmt_part;

typedef enum pfmt_chunk_state {
    PFMT_CHUNK_FINE, /* no damage was found in it, or it was not read */
    PFMT_CHUNK_DAMAGED,
    PFMT_CHUNK_LOST, /* beyond repair */
} pfmt_chunk_state;

/* Bytes of the file that have one signed digest. This struct never grows. */
typedef struct pfmt_chunk {
    uint64_t offset;
    uint64_t size;
    pfmt_part part;
    pfmt_chunk_state state;
} pfmt_chunk;

/*
 * Opens a file: recovers its metadata, checks the signature, and checks the file against the
 * policy, which it does not keep. The payload is checked when it is read. The reader copies
 * `runtime` and uses it for all later calls.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_open(pfmt_reader **out, const char *path,
                                             const pfmt_policy *policy, const pfmt_runtime *runtime,
                                             pfmt_error *error);

/*
 * Like pfmt_reader_open, but also opens a file that the policy refuses; `policy` may be NULL.
 * Such a reader describes the file, and refuses all access to its content.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_inspect(pfmt_reader **out, const char *path,
                                                const pfmt_policy *policy,
                                                const pfmt_runtime *runtime, pfmt_error *error);

/* The same two for a file without a path. What the source borrows must outlive the reader. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_open_source(pfmt_reader **out,
                                                    const pfmt_byte_source *source,
                                                    const pfmt_policy *policy,
                                                    const pfmt_runtime *runtime, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_reader_inspect_source(pfmt_reader **out,
                                                       const pfmt_byte_source *source,
                                                       const pfmt_policy *policy,
                                                       const pfmt_runtime *runtime,
                                                       pfmt_error *error);

void pfmt_reader_free(pfmt_reader *reader);

/*
 * Opening a file reads only its two ends. From its first or its last PFMT_END_SIZE bytes, this
 * tells how many at each end, or gives 0 if they do not say. It is for a file that is costly to
 * fetch.
 */
#define PFMT_END_SIZE 224
uint64_t pfmt_metadata_reach(const uint8_t end[PFMT_END_SIZE]);

/* The path that was opened, or the name of the byte source. */
const char *pfmt_reader_path(const pfmt_reader *reader);

const pfmt_model_info *pfmt_reader_model(const pfmt_reader *reader);
const pfmt_damage *pfmt_reader_damage(const pfmt_reader *reader);

/* Where that damage lies: the chunks in the order of the file. False past the last. */
bool pfmt_reader_chunk(pfmt_chunk *chunk, const pfmt_reader *reader, size_t index);

/*
 * The tensors, the stored files and the files that were hardened. NULL past the last. The files of
 * an ONNX model are stored, and described, without their tensors.
 */
const pfmt_tensor_info *pfmt_reader_tensor(const pfmt_reader *reader, size_t index);
const pfmt_file_info *pfmt_reader_file(const pfmt_reader *reader, size_t index);
const pfmt_file_info *pfmt_reader_source(const pfmt_reader *reader, size_t index);

/* The parts of a hardened model, the carried ones last. NULL past the last. */
const pfmt_part_info *pfmt_reader_part(const pfmt_reader *reader, size_t index);

/*
 * Sets `chosen`, which has a place for each of the file's `count` tensors, for those that make up
 * the model. In a packed folder, that leaves out other copies of the weights, and shards that the
 * index does not name. `within` narrows the model to one file or folder, and may be NULL.
 * This is the one function of this header that libpfmt-core lacks.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_choose_tensors(bool *chosen, size_t count,
                                                       pfmt_reader *reader, const char *within,
                                                       pfmt_error *error);

/*
 * Checks every byte of the file. PFMT_OK means that the signed model can be had from it, as it is
 * or by repair; pfmt_reader_damage tells which.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_verify(pfmt_reader *reader, pfmt_error *error);

/*
 * Fills `values`, whose `size` must be the tensor's, with exactly the signed tensor. It reads only
 * the chunks that hold the tensor, unless they need repair. On failure `values` is zeroed.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_read_tensor(pfmt_reader *reader, size_t index, void *values,
                                                    size_t size, pfmt_error *error);

/* The same for `size` bytes of a stored file, from `offset` on. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_read_file(pfmt_reader *reader, size_t index,
                                                  uint64_t offset, void *bytes, size_t size,
                                                  pfmt_error *error);

/*
 * The SHA-256 of a tensor's stored bytes, as they were signed. It gives no content away, and so
 * also works on a file that the policy refuses.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_hash_tensor(uint8_t sha256[32], pfmt_reader *reader,
                                                    size_t index, pfmt_error *error);

/*
 * Writes the published file, byte for byte, to `destination`, whole or not at all. NULL replaces
 * the file that was opened, keeping its permissions, and leaves an intact one untouched. A reader
 * on a byte source needs a destination.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_repair(pfmt_reader *reader, const char *destination,
                                               pfmt_error *error);

PFMT_END_DECLS

#endif
