# The paper's ten LIBERO tasks, at its sizes. It needs a GPU, and LIBERO's two folders of demos in
# the workspace. The demos are each task's first five; the paper took numbers 4, 10, 12, 24 and 39.
simulator: libero
preset: libero
prior: libero_90
seeds: [0, 1, 2]
trials: 50
checkpoints: 4

tasks:
  - name: mug-microwave
    num_demos: 5
    demos: libero_10/KITCHEN_SCENE6_put_the_yellow_and_white_mug_in_the_microwave_and_close_it_demo.hdf5
  - name: mug-mug
    num_demos: 5
    demos: libero_10/LIVING_ROOM_SCENE5_put_the_white_mug_on_the_left_plate_and_put_the_yellow_and_white_mug_on_the_right_plate_demo.hdf5
  - name: mug-pudding
    num_demos: 5
    demos: libero_10/LIVING_ROOM_SCENE6_put_the_white_mug_on_the_plate_and_put_the_chocolate_pudding_to_the_right_of_the_plate_demo.hdf5
  - name: soup-cheese
    num_demos: 5
    demos: libero_10/LIVING_ROOM_SCENE1_put_both_the_alphabet_soup_and_the_cream_cheese_box_in_the_basket_demo.hdf5
  - name: soup-sauce
    num_demos: 5
    demos: libero_10/LIVING_ROOM_SCENE2_put_both_the_alphabet_soup_and_the_tomato_sauce_in_the_basket_demo.hdf5
  - name: book-caddy
    num_demos: 5
    demos: libero_10/STUDY_SCENE1_pick_up_the_book_and_place_it_in_the_back_compartment_of_the_caddy_demo.hdf5
  - name: bowl-cabinet
    num_demos: 5
    demos: libero_10/KITCHEN_SCENE4_put_the_black_bowl_in_the_bottom_drawer_of_the_cabinet_and_close_it_demo.hdf5
  - name: cream-cheese
    num_demos: 5
    demos: libero_10/LIVING_ROOM_SCENE2_put_both_the_cream_cheese_box_and_the_butter_in_the_basket_demo.hdf5
  - name: pots-stove
    num_demos: 5
    demos: libero_10/KITCHEN_SCENE8_put_both_moka_pots_on_the_stove_demo.hdf5
  - name: stove-moka
    num_demos: 5
    demos: libero_10/KITCHEN_SCENE3_turn_on_the_stove_and_put_the_moka_pot_on_it_demo.hdf5

methods:
  - {name: bc, rule: none}
  - {name: br, rule: l2}
  - {name: iwr}
  - {name: sr, embedding: sailor, rule: l2, tasks: [mug-microwave, mug-mug, mug-pudding, soup-cheese, soup-sauce]}
  - {name: sr-iwr, embedding: sailor, tasks: [mug-microwave, mug-mug, mug-pudding, soup-cheese, soup-sauce]}
  - {name: fr, embedding: flow, rule: l2, tasks: [mug-microwave, mug-mug, mug-pudding, soup-cheese, soup-sauce]}
  - {name: fr-iwr, embedding: flow, tasks: [mug-microwave, mug-mug, mug-pudding, soup-cheese, soup-sauce]}
  - {name: no-denominator, rule: density, tasks: [mug-microwave, mug-mug, mug-pudding, soup-cheese, soup-sauce]}
  - {name: half-bandwidth, bandwidth: 2, tasks: [mug-microwave, mug-mug, mug-pudding, soup-cheese, soup-sauce]}
  - {name: strap, embedding: dino, rule: strap, tasks: [mug-microwave, mug-mug, mug-pudding, soup-cheese, soup-sauce]}
