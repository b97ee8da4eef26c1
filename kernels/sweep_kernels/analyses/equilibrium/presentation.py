"""How the results of `equilibrium` are shown."""

from ...presentation import ZERO_VELOCITY, Presentation

PRESENTATION = Presentation(
    main=("stable", "slack", "{first}_eq", "{others}_eq", "tension", "frequency_low", "frequency_high"),
    method="stationary points of the potential",
    maps=lambda results: ["{first}_eq"],
    curve="equilibrium",
    pictures=(ZERO_VELOCITY,),
)
