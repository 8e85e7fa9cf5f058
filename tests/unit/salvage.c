/* Repairs that take more than parity: bytes that have moved, bad sectors, and other copies. */
#include "support/forge.h"
#include "support/program.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#define SOURCE_SIZE 1500000

/* No disk here can be made to fail, so reads of these bytes of "bad.pdm" do. */
static struct {
    ino_t file;
    pfmt_extent sectors[2];
    int cause;
} disk;

static bool is_unreadable(int file, pfmt_extent wanted)
{
    struct stat state;
    errno = disk.cause;
    return disk.file && fstat(file, &state) == 0 && state.st_ino == disk.file &&
           (pfmt_extent_overlap(wanted, disk.sectors[0]).size ||
            pfmt_extent_overlap(wanted, disk.sectors[1]).size);
}

/* The build finds the line that starts with this macro, and has the linker send the calls here. */
/* NOLINTBEGIN: the linker's names */
#define FALLIBLE(type, name, parameters) type __real_##name parameters, __wrap_##name parameters;
FALLIBLE(ssize_t, pread, (int file, void *bytes, size_t size, off_t at))

ssize_t __wrap_pread(int file, void *bytes, size_t size, off_t at)
{
    return is_unreadable(file, (pfmt_extent){(uint64_t)at, size})
               ? -1
               : __real_pread(file, bytes, size, at);
}
/* NOLINTEND */

static void break_disk(pfmt_extent first, pfmt_extent second, int cause)
{
    struct stat state;
    assert_int_equal(stat("bad.pdm", &state), 0);
    disk.file = state.st_ino;
    disk.sectors[0] = first;
    disk.sectors[1] = second;
    disk.cause = cause;
}

static uint64_t publish(void)
{
    disk.file = 0;
    write_file("source", random_bytes(SOURCE_SIZE), SOURCE_SIZE);
    assert_ok(pack("source", "good.pdm"));
    copy_file("good.pdm", "bad.pdm");
    return layout_of("good.pdm").size;
}

static pfmt_damage assert_repairs(void)
{
    pfmt_damage damage;
    assert_ok(verify("bad.pdm", &damage));
    assert_true(damage.found);
    assert_ok(repair("bad.pdm", "mended.pdm"));
    assert_true(same_content("mended.pdm", "good.pdm"));
    return damage;
}

static void insert(uint64_t offset, size_t size)
{
    splice_file("bad.pdm", (pfmt_extent){offset, 0}, (pfmt_bytes){random_bytes(size), size});
}

static void cut_out(uint64_t offset, size_t size)
{
    splice_file("bad.pdm", (pfmt_extent){offset, size}, (pfmt_bytes){0});
}

TEST(one_byte_can_be_inserted_or_removed_anywhere)
{
    const uint64_t size = publish();
    const pfmt_layout layout = layout_of("good.pdm");
    const uint64_t places[] = {0,
                               400,
                               layout.checks[0].offset + 100,
                               layout.data.offset,
                               size / 2,
                               layout.parity.offset + 5000,
                               layout.checks[1].offset + 100,
                               layout.back.offset + 100,
                               size - 1};
    for (size_t index = 0; index < 2 * PFMT_COUNT_OF(places); index++) {
        copy_file("good.pdm", "bad.pdm");
        (index % 2 ? insert : cut_out)(places[index / 2], 1);
        assert_repairs();
    }
}

TEST(bytes_can_be_inserted_and_removed_at_several_places)
{
    const uint64_t size = publish();
    for (int round = 0; round < 10; round++) {
        copy_file("good.pdm", "bad.pdm");
        for (uint64_t place = 6; place > 0; place--) {
            const uint64_t offset = size * place / 8 + random_below(size / 16);
            (random_below(2) ? insert : cut_out)(offset, 1 + random_below(20000 >> round));
        }
        assert_in_range(assert_repairs().shifts, 1, 6);
    }
    assert_contains(assert_exits(0, "pfmt repair bad.pdm").out, "bytes inserted or removed at");
}

TEST(edits_that_cancel_out_are_found)
{
    const uint64_t size = publish();
    cut_out(size * 3 / 4, 777);
    insert(size / 5, 777);
    const pfmt_damage damage = assert_repairs();
    assert_int_equal(damage.shifts, 2);
    assert_int_equal(damage.missing_bytes + damage.extra_bytes, 0);
    assert_ok(unpack("bad.pdm", "out", NULL));
    assert_true(same_content("out/source", "source"));
}

TEST(a_badly_resumed_download_is_repaired)
{
    publish();
    /* The server ignored the range, twice. */
    assert_exits(0, "head -c 900001 good.pdm > bad.pdm && head -c 300000 good.pdm >> bad.pdm && "
                    "cat good.pdm >> bad.pdm");
    assert_repairs();
    /* The client went back too far, then kept an error page, and then stopped early. */
    assert_exits(0, "{ head -c 700000 good.pdm; tail -c +400001 good.pdm | head -c 800000; "
                    "echo '<h1>502</h1>'; tail -c +1200001 good.pdm | head -c -50000; } > bad.pdm");
    assert_repairs();
}

TEST(shifts_combine_with_a_hole_and_flips)
{
    const uint64_t size = publish();
    drill("good.pdm", "bad.pdm",
          (pfmt_drill_options){.flip_rate = 2e-6, .hole_offset = size / 3, .hole_size = size / 25});
    cut_out(size * 2 / 3, 5);
    insert(size / 6, 123456);
    assert_repairs();
}

TEST(equal_content_in_several_places_does_not_mislead_the_search)
{
    assert_exits(0, "mkdir folder");
    const uint8_t *bytes = random_bytes(300000);
    for (int index = 0; index < 6; index++)
        write_file(text_of("folder/%d", index), bytes, 300000);
    assert_ok(pack("folder", "good.pdm"));
    copy_file("good.pdm", "bad.pdm");
    cut_out(1500000, 99);
    insert(900000, 300006);
    insert(200000, 7);
    assert_repairs();
}

TEST(parts_of_a_compressed_file_can_change_places)
{
    const uint64_t size = publish();
    forge_swap("good.pdm", "bad.pdm", (pfmt_extent){size / 10, size / 4}, size / 2 + 1);
    assert_repairs();
}

TEST(too_many_removed_bytes_are_a_loss)
{
    const uint64_t size = publish();
    cut_out(size / 3, size / 5);
    assert_fails(repair("bad.pdm", "out"), PFMT_ERR_UNREPAIRABLE, "hit the file \"source\"");
    assert_contains(here.error.hint, "--from");
    assert_false(exists("out"));
}

TEST(bad_sectors_are_erasures)
{
    const uint64_t size = publish();
    break_disk((pfmt_extent){size / 2, 512}, (pfmt_extent){0, 40 * 1024}, EIO);
    assert_int_equal(assert_repairs().unreadable_bytes, 11 * 4096);
    assert_ok(unpack("bad.pdm", "out", NULL));
    assert_true(same_content("out/source", "source"));
    assert_ok(repair("bad.pdm", NULL));
    disk.file = 0;
    assert_true(same_content("bad.pdm", "good.pdm"));
}

TEST(a_bad_sector_is_damage_even_if_it_held_zeros)
{
    here.no_compress = true;
    write_file("source", room(SOURCE_SIZE), SOURCE_SIZE);
    assert_ok(pack("source", "good.pdm"));
    copy_file("good.pdm", "bad.pdm");
    break_disk((pfmt_extent){SOURCE_SIZE / 2, 1}, (pfmt_extent){0}, EIO);
    assert_int_equal(assert_repairs().unreadable_bytes, 4096);
}

TEST(a_disk_that_fails_too_much_is_named_as_the_cause)
{
    const uint64_t size = publish();
    break_disk((pfmt_extent){size / 3, size / 4}, (pfmt_extent){0}, EIO);
    assert_fails(verify("bad.pdm", NULL), PFMT_ERR_UNREPAIRABLE, "the disk cannot read");
    break_disk((pfmt_extent){0, size}, (pfmt_extent){0}, EIO);
    assert_fails(verify("bad.pdm", NULL), PFMT_ERR_IO, "cannot read");
    break_disk((pfmt_extent){size / 2, 1}, (pfmt_extent){0}, ESTALE);
    assert_fails(verify("bad.pdm", NULL), PFMT_ERR_IO, "cannot read");
}

static void punch(const char *path, uint64_t size, uint64_t from_percent, uint64_t to_percent)
{
    const pfmt_extent hole = {size * from_percent / 100, size * (to_percent - from_percent) / 100};
    if (!exists(path))
        copy_file("good.pdm", path);
    splice_file(path, hole, (pfmt_bytes){room(hole.size), hole.size});
}

TEST(two_copies_beyond_repair_make_a_whole_one)
{
    const uint64_t size = publish();
    punch("bad.pdm", size, 5, 45);
    punch("copy.pdm", size, 40, 85);
    assert_exits(1, "pfmt repair bad.pdm");
    assert_exits(1, "pfmt repair copy.pdm");
    copy_file("copy.pdm", "before");
    assert_exits(0, "pfmt repair bad.pdm --from copy.pdm && cmp bad.pdm good.pdm && "
                    "cmp copy.pdm before");
}

TEST(copies_can_be_cut_and_shifted_and_lend_their_metadata)
{
    const uint64_t size = publish();
    punch("bad.pdm", size, 0, 2);
    punch("bad.pdm", size, 70, 100);
    assert_fails(verify("bad.pdm", NULL), PFMT_ERR_UNKNOWN_FORMAT, "");
    assert_exits(0, "head -c 100000 good.pdm > start.pdm && tail -c 700001 good.pdm > end.pdm && "
                    "pfmt repair bad.pdm --from start.pdm --from end.pdm && cmp bad.pdm good.pdm");
}

TEST(a_file_is_never_replaced_by_another_model)
{
    const uint64_t size = publish();
    assert_exits(0, "seq 200000 > notes && cp notes before && pfmt pack notes -o other.pdm");
    assert_contains(assert_exits(2, "pfmt repair notes --from good.pdm").err, "not replaced");
    assert_exits(
        0, "cmp notes before && pfmt repair notes --from good.pdm -o out && cmp out good.pdm");

    punch("bad.pdm", size, 10, 60);
    copy_file("bad.pdm", "before");
    assert_contains(assert_exits(1, "pfmt repair bad.pdm --from other.pdm").err,
                    "other.pdm is another .pdm");
    assert_contains(assert_exits(2, "pfmt repair bad.pdm --from missing.pdm").err, "missing.pdm");
    assert_true(same_content("bad.pdm", "before"));
}

TEST(a_copy_does_not_make_a_refused_file_load)
{
    publish();
    assert_ok(pfmt_pack("source", "bad.pdm", here.stranger, NULL, NULL, &here.error));
    assert_contains(assert_exits(1, "pfmt repair bad.pdm --from good.pdm --json").out, "untrusted");
}

RUN_CASES(BOTH_FORMS(one_byte_can_be_inserted_or_removed_anywhere),
          BOTH_FORMS(bytes_can_be_inserted_and_removed_at_several_places),
          BOTH_FORMS(edits_that_cancel_out_are_found),
          BOTH_FORMS(a_badly_resumed_download_is_repaired),
          BOTH_FORMS(shifts_combine_with_a_hole_and_flips),
          BOTH_FORMS(equal_content_in_several_places_does_not_mislead_the_search),
          CASE(parts_of_a_compressed_file_can_change_places),
          BOTH_FORMS(too_many_removed_bytes_are_a_loss), BOTH_FORMS(bad_sectors_are_erasures),
          CASE(a_bad_sector_is_damage_even_if_it_held_zeros),
          CASE(a_disk_that_fails_too_much_is_named_as_the_cause),
          BOTH_FORMS(two_copies_beyond_repair_make_a_whole_one),
          BOTH_FORMS(copies_can_be_cut_and_shifted_and_lend_their_metadata),
          CASE(a_file_is_never_replaced_by_another_model),
          CASE(a_copy_does_not_make_a_refused_file_load))
