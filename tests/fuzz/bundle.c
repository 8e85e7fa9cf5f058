/*
 * Sigstore bundles and trusted roots. The input is a bundle, a root and any bytes, with a zero
 * between them. Those bytes stand in for what a bundle holds in base64, which a mutation would
 * hardly get through. Each part is checked alone, so that a wrong signature hides no code.
 */
#include "attest/log_entry.h"
#include "attest/statement.h"
#include "attest/timestamp.h"
#include "fuzz/harness.h"

#include <openssl/err.h>

static pfmt_bytes take_part(pfmt_bytes *rest)
{
    const pfmt_bytes part = {rest->data, strnlen((const char *)rest->data, rest->size)};
    const size_t taken = pfmt_min(part.size + 1, rest->size);
    *rest = (pfmt_bytes){rest->data + taken, rest->size - taken};
    return part;
}

static void check_parts(const pfmt_bundle *bundle, const pfmt_trusted_root *root)
{
    X509 *leaf = pfmt_bundle_leaf(bundle);
    pfmt_statement statement;
    int64_t time = 0;
    if (bundle->has_envelope) {
        succeeds(pfmt_statement_read(&statement, bundle, &here.error));
        pfmt_statement_release(&statement);
    }
    for (size_t index = 0; index < bundle->timestamp_count; index++)
        succeeds(pfmt_timestamp_verify(&time, bundle->timestamps[index], bundle->signature,
                                       &root->time_authorities, &here.error));
    for (size_t index = 0; index < bundle->entry_count; index++) {
        const pfmt_log_entry *entry = &bundle->entries[index];
        succeeds(pfmt_log_entry_verify(entry, bundle->version, &root->logs, time, &here.error));
        if (leaf && X509_get0_pubkey(leaf) && (bundle->has_envelope || bundle->algorithm))
            succeeds(pfmt_log_entry_check_body(entry, bundle, X509_get0_pubkey(leaf), &here.error));
    }
}

static void verify_whole(const char *root, const char *path)
{
    const pfmt_bundle_options signature = {sizeof signature, path, "*", "https://example.com",
                                           .trusted_root = root};
    const pfmt_audit_options options = {sizeof options, .signature = &signature,
                                        .only_signatures = true};
    const pfmt_file_report *report;
    pfmt_audit *run;
    REQUIRE(succeeds(pfmt_audit_new(&run, &options, &here.runtime, &here.error)));
    REQUIRE(succeeds(pfmt_audit_add(run, root, NULL, &here.error)));
    REQUIRE(succeeds(pfmt_audit_examine(&report, run, 0, NULL, &here.error)));
    REQUIRE(report->verdict != PFMT_VERDICT_CLEAN); /* no bundle signs its own root */
    pfmt_audit_free(run);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    pfmt_bytes rest = {data, size};
    const char *path = start_with("bundle.json", take_part(&rest)), *root_path = place_of("root");
    pfmt_bundle bundle;
    pfmt_trusted_root root;
    pfmt_input input;
    REQUIRE(succeeds(pfmt_write_file(root_path, take_part(&rest), PFMT_MODE_FILE, PFMT_REPLACE_OWN,
                                     &here.error)));
    REQUIRE(succeeds(pfmt_input_open(&input, path, &here.error)));
    const bool has_root = succeeds(pfmt_trusted_root_load(&root, root_path, &here.error));
    if (succeeds(pfmt_bundle_read(&bundle, &input, &here.error)) && has_root) {
        if (rest.size == 0)
            verify_whole(root_path, path);
        if (rest.size > 0 && bundle.has_envelope)
            bundle.payload = rest;
        if (rest.size > 0 && bundle.timestamp_count > 0)
            bundle.timestamps[0] = rest;
        if (rest.size > 0 && bundle.entry_count > 0)
            bundle.entries[0].body = rest;
        check_parts(&bundle, &root);
    }
    pfmt_bundle_release(&bundle);
    pfmt_trusted_root_release(&root);
    pfmt_input_close(&input);
    ERR_clear_error();
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    pfmt_bytes rest = {data, size};
    const pfmt_bytes bundle = take_part(&rest), root = take_part(&rest);
    const pfmt_bytes text = seed >> 8 & 3 ? bundle : root;
    const size_t start = size - rest.size;
    if (rest.size > 0)
        return start + LLVMFuzzerMutate(data + start, rest.size, capacity - start);
    const size_t changed = mutate_json(
        data, size, capacity, (pfmt_extent){(uint64_t)(text.data - data), text.size}, seed);
    return changed ? changed : LLVMFuzzerMutate(data, size, capacity);
}
