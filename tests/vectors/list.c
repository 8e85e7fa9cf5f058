#include "vectors/list.h"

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
