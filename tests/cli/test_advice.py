import pytest

from bayesfrac.cli.advice import in_flags


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ("Raise EM(max_iter=...).", "Raise --max-iter."),
        ("NUTS(draws=..., warmup=...)", "--draws, --warmup"),
        ('SVI(guide="correlated") or NUTS(target_accept=0.95)', "--guide correlated or --target-accept 0.95"),
        ('band=(1, 40), or band="auto".', "--band 1:40, or --band auto."),
        ("band=[(0.5, 48), (52, 70)]", "--band 0.5:48,52:70"),
        ("more lags (lags=8), period= or n_latent=2", "more lags (--lags 8), --period or --latent 2"),
        ("feedback=False, sensor_noise=True, dayfirst=False", "--no-feedback, --sensor-noise, --monthfirst"),
        ("decimal=',' or missing='no data'.", "--decimal ',' or --missing 'no data'."),
        ("pass roles='start=ignore'.", "pass --roles start=ignore."),
        ('Use method="map", "nuts" or "svi".', "Use --method map, nuts or svi."),
        ("give it as sfreq.", "give it as --sfreq."),
        ("Column 'lags=2' of run_start=3.csv", "Column 'lags=2' of run_start=3.csv"),
    ],
)
def test_keywords_become_flags(keywords, flags):
    assert in_flags(keywords) == flags
