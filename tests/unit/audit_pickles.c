/* Which bytes an unpickler reaches. Every pickle here is inert, and none is ever loaded. */
#include "support/archives.h"
#include "support/auditing.h"
#include "support/program.h"

#include <stdlib.h>

#define CALL "cos\ngetcwd\n)R."
#define DANGEROUS "refused dangerous-import"

static const char *audit_bytes(const char *name, pfmt_bytes bytes)
{
    write_file(name, bytes.data, bytes.size);
    return audit(name);
}

TEST(text_is_read_only_as_far_as_an_unpickler_gets)
{
    static const char *const lists[] = {
        "P\xc3\xa9ru\n" CALL, "Snake\n" CALL, "Fox\n" CALL,     "Lion\n" CALL,
        "Iguana\n" CALL,      "goat\n" CALL,  "Np1\ng2\n" CALL, "cat\ndog\ncow\nhen\nRabbit\n",
        "cos\nsin\ntan\n",
    };
    static const char *const pickles[] = {
        "S'nake'\n" CALL,
        "Finf\n" CALL,
        "L1L\n" CALL,
        "Vulture\n" CALL,
        "Pig\n" CALL,
        "Np1\n.g1\n" CALL,
        "N." CALL,
        "cos\ngetcwd\n.and more",
        "cos\ngetcwd\ncsys\nwarnoptions\nRand more",
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(lists); index++)
        assert_string_equal(audit_bytes("labels.txt", pfmt_bytes_of(lists[index])), "");
    for (size_t index = 0; index < PFMT_COUNT_OF(pickles); index++)
        assert_contains(audit_bytes("labels.txt", pfmt_bytes_of(pickles[index])), DANGEROUS);
}

/* The length of the header spells `opcode`. Both "P" and "V" take all up to a line break. */
static const char *audit_safetensors(char opcode, const char *data)
{
    char bytes[256] = {opcode};
    const int size =
        snprintf(bytes + 8, sizeof bytes - 8, "%-*s%s", opcode,
                 text_of("{\"a\":{\"dtype\":\"U8\",\"shape\":[%zu],\"data_offsets\":[0,%zu]}}",
                         strlen(data), strlen(data)),
                 data);
    return audit_bytes("m.bin", (pfmt_bytes){(uint8_t *)bytes, 8 + (size_t)size});
}

TEST(a_polyglot_is_read_as_far_as_torch_load_reads)
{
    assert_string_equal(audit_safetensors('P', "\x80\n" CALL), "clean");
    assert_string_equal(audit_safetensors('P', "\n" CALL), DANGEROUS);
    assert_string_equal(audit_safetensors('V', "\nL119547037146038801333356L\n." CALL), DANGEROUS);
}

/* Quantized weights lie around 128, where nearly every byte is an opcode. */
TEST(raw_data_is_read_only_as_far_as_an_unpickler_gets)
{
    static const char *const storages[] = {"\x88\x89\x93\x88\x81", "\x88\x85\x8f\x85\x93.",
                                           "\x88\x88\x81\x32\x93.", CALL};
    write_text("pickle", "}.");
    for (size_t index = 0; index < PFMT_COUNT_OF(storages); index++) {
        write_text("storage", storages[index]);
        write_zip("m.pt", "compression=store",
                  MEMBERS({"m/data.pkl", "pickle"}, {"m/data/0", "storage"}));
        assert_audit("m.pt", index < 3 ? "clean unused-data" : DANGEROUS " unused-data");
    }
}

TEST(raw_data_that_only_pushes_hides_nothing_and_is_no_fault)
{
    const size_t size = 17 * PFMT_MIB;
    uint8_t *bytes = malloc(size);
    assert_non_null(bytes);
    memset(bytes, 0x88, size);
    write_text("pickle", "}.");
    write_file("storage", bytes, size);
    write_zip("m.pt", "compression=store",
              MEMBERS({"m/data.pkl", "pickle"}, {"m/data/0", "storage"}));
    assert_audit("m.pt", "clean unused-data");
    memcpy(bytes + size - strlen(CALL), CALL, strlen(CALL));
    assert_string_equal(audit_bytes("m.pkl", (pfmt_bytes){bytes, size}), DANGEROUS);
    free(bytes);
}

RUN_CASES(CASE(text_is_read_only_as_far_as_an_unpickler_gets),

          CASE(a_polyglot_is_read_as_far_as_torch_load_reads),
          CASE(raw_data_is_read_only_as_far_as_an_unpickler_gets),
          CASE(raw_data_that_only_pushes_hides_nothing_and_is_no_fault))
