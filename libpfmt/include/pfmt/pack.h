/* Packs ordinary files into a .pdm without loss, and unpacks any .pdm into ordinary files. */
#ifndef PFMT_PACK_H
#define PFMT_PACK_H

#include <pfmt/reader.h>
#include <pfmt/writer.h>

PFMT_BEGIN_DECLS

/*
 * Signs the file or folder `source`, and adds parity that repairs damage. A file is packed with the
 * files that it refers to, such as ONNX's external data. For a model's folder in Hugging Face's
 * cache, the snapshot is packed, and for a .pdm, its content. `destination` is written atomically.
 * It replaces only a .pdm, and never one of the inputs.
 *
 * If a file is broken, dangerous or secret, this fails with PFMT_ERR_UNFIT; see docs/gate.md. If
 * several are, the error lists them, and a notice explains each.
 */
PFMT_MUST_CHECK pfmt_status pfmt_pack(const char *source, const char *destination,
                                      const pfmt_key *key, const pfmt_write_options *options,
                                      const pfmt_runtime *runtime, pfmt_error *error);

/*
 * Signs a file or a folder where it lies, and writes the signature and the parity to PATH.seal or
 * PATH/pfmt.seal. The files are checked as by pfmt_pack, and do not change. The default rate is
 * 0.97.
 */
PFMT_MUST_CHECK pfmt_status pfmt_seal(const char *path, const pfmt_key *key,
                                      const pfmt_write_options *options,
                                      const pfmt_runtime *runtime, pfmt_error *error);

/*
 * Fails if pfmt_pack and pfmt_harden would refuse to replace what is at `destination`. They check
 * that themselves; call this to know before a long download.
 */
PFMT_MUST_CHECK pfmt_status pfmt_check_destination(const char *destination,
                                                   const pfmt_write_options *options,
                                                   pfmt_error *error);

typedef struct pfmt_unpack_options {
    size_t struct_size;
    const pfmt_key *canonical; /* if set, undo KCR; this must be the key that applied KCR */

    /* A PEM file with an ECDSA key. If set, unpack adds an OpenSSF Model Signing model.sig. */
    const char *private_key;
    pfmt_credential private_key_passphrase;

    bool force; /* replace the files that differ, and leave another model's files beside them */

    /* If set, these get the numbers of files that were written, and that `sync` removed. */
    size_t *written_count;
    size_t *removed_count;

    /*
     * Bring a folder that pfmt_unpack wrote to this version: replace the files that differ, and
     * remove those that this version lacks. A file that pfmt_unpack did not write, or that has
     * changed since, is never removed, and only `force` replaces it. A folder of another model, of
     * a higher release, or with no record of what was written needs `force` too.
     */
    bool sync;
} pfmt_unpack_options;

/*
 * Writes the stored files, and a hardened model's tensors as safetensors or ONNX, into `folder`.
 * Damage is repaired in memory. No file appears until everything is verified. A file that is there
 * with the right content stays. The folder is refused if such a file differs, or if it holds files
 * of another model that a loader could take. Extended attributes record what was written.
 */
PFMT_MUST_CHECK pfmt_status pfmt_unpack(pfmt_reader *reader, const char *folder,
                                        const pfmt_unpack_options *options, pfmt_error *error);

PFMT_END_DECLS

#endif
