"""Games among schools: each player sets its own variables of a Pyomo model, and the markets clear inside.

Start at `competing.py`. `best_responses.py` asks the policy optimiser for one player's best response, and `play.py`
goes from best responses to an equilibrium.

profile
    A value for every variable of every player, as one vector.
regret
    The most that a player could gain by moving alone. At a Nash equilibrium nobody has any.
dependent variable
    One that no player owns, such as a revenue that an equation defines. It follows whoever moves.
"""
