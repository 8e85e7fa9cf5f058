/* From ordinary files to a .pdm without loss, and from any .pdm back to ordinary files. */
#ifndef PFMT_PACK_H
#define PFMT_PACK_H

#include <pfmt/reader.h>
#include <pfmt/writer.h>

PFMT_BEGIN_DECLS

/*
 * Signs and codes the file or folder `source`, following symbolic links. A file takes along
 * those that it refers to, such as ONNX's external data, and a model's folder in Hugging Face's
 * cache stands for its snapshot. `destination` appears whole or not at all, and must not be one of
 * the inputs.
 */
PFMT_MUST_CHECK pfmt_status pfmt_pack(const char *source, const char *destination,
                                      const pfmt_key *key, const pfmt_write_options *options,
                                      const pfmt_runtime *runtime, pfmt_error *error);

typedef struct pfmt_unpack_options {
    size_t struct_size;
    const pfmt_key *canonical; /* undo KCR with this key, which must be the one that applied it */

    /* A PEM file with an ECDSA key, to add a model.sig of OpenSSF Model Signing. */
    const char *private_key;
    pfmt_credential private_key_passphrase;
} pfmt_unpack_options;

/*
 * Writes the stored files, and a hardened model's tensors as safetensors or ONNX, into `folder`.
 * Damage is repaired in memory. Nothing appears until all of it is verified, and nothing is ever
 * replaced.
 */
PFMT_MUST_CHECK pfmt_status pfmt_unpack(pfmt_reader *reader, const char *folder,
                                        const pfmt_unpack_options *options, pfmt_error *error);

PFMT_END_DECLS

#endif
