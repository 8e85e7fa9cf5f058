#include "vectors/list.h"

#include "publish/writer/writer.h"
#include "support/digests.h"

const char *folder;
json_t *entries;

const char *vector(const char *name)
{
    return text_of("%s/%s.pdm", folder, name);
}

json_t *add(const char *name, const char *verdict, const char *about)
{
    json_t *entry =
        json_pack("{s:s+, s:s, s:s}", "file", name, ".pdm", "verdict", verdict, "about", about);
    assert_int_equal(json_array_append_new(entries, entry), 0);
    copy_file("next", vector(name));
    return entry;
}

json_t *add_good(const char *name, size_t block, double rate, const char *about)
{
    if (block)
        forge_narrow("next", "next", block, rate);
    json_t *entry = add(name, "intact", about);
    json_object_set_new(entry, "content", content_digest("next"));
    return entry;
}

void add_repairable(const char *name, const char *published, const char *about)
{
    json_object_set_new(add(name, "repairable", about), "published",
                        json_pack("s+", published, ".pdm"));
}

void write_empty(const char *path)
{
    const pfmt_write_options options = {sizeof options, "empty", .no_compress = here.no_compress};
    pfmt_manifest_builder builder;
    pfmt_output output;
    assert_ok(pfmt_manifest_builder_start(&builder, path, &options, &here.job, &here.error));
    assert_ok(pfmt_manifest_builder_set_key(&builder, here.key, &here.error));
    pfmt_gate_set_tree(builder.gate, &(pfmt_tree){0});
    assert_ok(pfmt_output_create(&output, path, PFMT_MODE_FILE, PFMT_REPLACE_OWN, &here.error));
    assert_ok(pfmt_container_write(&output, &builder, here.key, &here.job, &here.error));
    assert_ok(pfmt_output_commit(&output, &here.error));
    pfmt_output_close(&output);
    pfmt_manifest_builder_release(&builder);
}
