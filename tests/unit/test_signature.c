/* The signatures on requests between the roles of a cluster. */
#include "common/base/memory.h"
#include "tests/unit/unit.h"
#include "tiers/remote/signature.h"

#define NOW 1800000000

static const struct buffer none = {0}, some = {.data = "If-Match\0*", .length = 11};
static const struct signed_head head = {"ssd", "POST", "/a", "b=c", &none};

static void only_the_signed_request_is_accepted_and_only_once(void **unused)
{
    static const struct signed_head others[] = {{"hdd", "POST", "/a", "b=c", &none},
                                                {"ssd", "GET", "/a", "b=c", &none},
                                                {"ssd", "POST", "/ab", "=c", &none},
                                                {"ssd", "POST", "/a", "", &none},
                                                {"ssd", "POST", "/a", "b=c", &some}};
    struct call_signer *ours = call_signer_new("key", 3), *theirs = call_signer_new("KEY", 3);
    struct buffer signature = {0};

    (void)unused;
    signature_make(ours, &head, &some, NOW, &signature);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_false(signature_accept(ours, signature.data, &others[i], NOW));
    assert_false(signature_accept(ours, "", &head, NOW));
    assert_false(signature_accept(theirs, signature.data, &head, NOW));
    assert_false(signature_accept(ours, signature.data, &head, NOW + SIGNATURE_SECONDS + 1));
    assert_false(signature_accept(ours, signature.data, &head, NOW - SIGNATURE_SECONDS - 1));
    assert_true(signature_accept(ours, signature.data, &head, NOW));
    assert_false(signature_accept(ours, signature.data, &head, NOW));
    assert_true(signature_covers_body(ours, signature.data, &some));
    assert_false(signature_covers_body(ours, signature.data, &none));
    buffer_free(&signature);
    call_signer_free(ours);
    call_signer_free(theirs);
}

static void requests_may_overtake_each_other_but_none_comes_round_again(void **unused)
{
    struct call_signer *signer = call_signer_new("key", 3);
    struct buffer first = {0}, early = {0}, late = {0};

    (void)unused;
    signature_make(signer, &head, &none, NOW, &first);
    assert_true(signature_accept(signer, first.data, &head, NOW));
    for (int i = 0; i < 35000; i++) {
        buffer_truncate(&early, 0);
        buffer_truncate(&late, 0);
        signature_make(signer, &head, &none, NOW, &early);
        signature_make(signer, &head, &none, NOW, &late);
        assert_true(signature_accept(signer, late.data, &head, NOW));
        assert_true(signature_accept(signer, early.data, &head, NOW));
        assert_false(signature_accept(signer, first.data, &head, NOW));
    }
    buffer_free(&first);
    buffer_free(&early);
    buffer_free(&late);
    call_signer_free(signer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_signed_request_is_accepted_and_only_once),
        cmocka_unit_test(requests_may_overtake_each_other_but_none_comes_round_again),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
