/* The calls on a volume as a whole: committing it, naming its contents, and verifying it. */
#include "fs/library/api/handle.h"
#include "fs/verify/verify.h"

int rbstfs_commit(struct rbstfs *volume)
{
    REQUIRE(volume);
    int result = volume_sync(volume->volume);
    return api_result(result < 0 ? result : volume_rest(volume->volume), NULL, NULL);
}

int rbstfs_root_digest(struct rbstfs *volume, uint8_t digest[RBSTFS_DIGEST_SIZE])
{
    REQUIRE(volume && digest);
    TRY(rbstfs_commit(volume));
    volume_root_digest(volume->volume, digest);
    return 0;
}

/* The message has the first of the problems that decide the verdict. */
static int judge(const struct findings *findings)
{
    enum verdict verdict = findings_verdict(findings);
    if (verdict == VERDICT_CANONICAL)
        return 0;
    enum problem problem = 0;
    while (!findings->counts[problem] || problem_kind(problem)->verdict != verdict)
        problem++;
    return api_fail(verdict == VERDICT_DAMAGED ? RBSTFS_DAMAGED : RBSTFS_NOT_CANONICAL,
                    "%s; 'rbstfs verify' lists all problems", problem_kind(problem)->text);
}

int rbstfs_verify(struct rbstfs *volume)
{
    REQUIRE(volume);
    TRY(api_result(volume_pause(volume->volume), NULL, NULL));
    CLEANUP(verification_free) struct verification verified = {0};
    struct cause cause = {0};
    int result = verify_image(volume->image, &(struct verify_options){0}, &verified, &cause);
    volume_resume(volume->volume);
    return result < 0 ? api_result(result, NULL, &cause) : judge(&verified.findings);
}
